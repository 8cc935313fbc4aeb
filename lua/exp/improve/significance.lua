-- The statistical tests that tell a gain from noise.

local summarize, t_quantile = exp.stats.summarize, exp.stats.t_quantile

local significance = {}

significance.FEWEST_TO_KEEP = 3

local LEVEL = 0.01
-- The levels of the paired test: at each of its two early looks, and at the last. By seed the last is above LEVEL,
-- because the fresh pairs then stop half of the false gains. By case they would meet the same cases, and so stop none.
local EARLY_LEVEL, LAST_LEVEL_BY_SEED, LAST_LEVEL_BY_CASE = 0.001, 0.015, 0.006

---Tests the runs of an edit so far. Returns the verdict if they settle it, and half the 95% interval of the gain.
---@param trial exp.Sample
---@param best exp.Sample
---@param gain number
---@param repeats integer
---@return string?, number
function significance.test_unpaired(trial, best, gain, repeats)
  local freedom = trial.n + best.n - 2
  local trial_variance, best_variance = trial.variance or 0, best.variance or 0
  local pooled = ((trial.n - 1) * trial_variance + (best.n - 1) * best_variance) / freedom
  if pooled == 0 then
    -- Without any variance, use the probability that chance alone would separate the two samples completely.
    local chance = exp.stats.split_chance(trial.n, best.n)
    return trial.n >= significance.FEWEST_TO_KEEP and (gain <= 0 and "discard" or chance <= LEVEL and "keep") or nil, 0
  end
  local spread = math.sqrt(pooled / best.n + math.max(pooled, trial_variance) / trial.n)
  local half = t_quantile(0.975, freedom) * spread
  -- The test is repeated after each run. The tests are so correlated that at this level their combined error rate stays
  -- below LEVEL.
  local level = LEVEL / math.sqrt(repeats)
  if trial.n >= significance.FEWEST_TO_KEEP and gain > t_quantile(1 - level, freedom) * spread then
    return "keep", half
  end
  local least_to_keep = t_quantile(1 - level, repeats + best.n - 2) * math.sqrt(pooled / best.n + pooled / repeats)
  return gain + t_quantile(0.95, freedom) * spread < least_to_keep and "discard" or nil, half
end

---Tests the gains of the pairs so far. Returns the verdict if they settle it, their mean and half its 95% interval.
---@param gains number[]
---@param most integer the most pairs
---@param has_cases boolean
---@return string?, number, number
function significance.test_pairs(gains, most, has_cases)
  local last_level = has_cases and LAST_LEVEL_BY_CASE or LAST_LEVEL_BY_SEED
  local sample, n, untied = summarize(gains), #gains, 0
  if n < significance.FEWEST_TO_KEEP then
    return n >= most and "unclear" or nil, sample.mean, 0
  end
  for _, gain in ipairs(gains) do
    untied = untied + (gain ~= 0 and 1 or 0)
  end
  local deviation = math.sqrt(sample.variance or 0)
  local spread = deviation / math.sqrt(n)
  local is_early_look = n == (most + 1) // 2 or n == 3 * most // 4
  local level = n == most and last_level or is_early_look and EARLY_LEVEL
  local least_to_keep = t_quantile(1 - last_level, most - 1) * deviation / math.sqrt(most)
  local verdict = n == most and "unclear" or nil
  -- However alike the gains are, chance alone gives them all one sign with the probability 0.5 ^ untied.
  if level and 0.5 ^ untied <= level and sample.mean > t_quantile(1 - level, n - 1) * spread then
    verdict = "keep"
  elseif deviation == 0 then
    -- Scores of 0 or 1 often agree a few times in a row, so a tie needs half of the pairs.
    verdict = (sample.mean < 0 or sample.mean == 0 and level) and "discard" or verdict
  elseif sample.mean + t_quantile(n == most and 0.5 or 0.95, n - 1) * spread < (n == most and 0 or least_to_keep) then
    verdict = "discard"
  end
  return verdict, sample.mean, t_quantile(0.975, n - 1) * spread
end

return significance
