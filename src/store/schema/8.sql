-- Tracked runs

-- Environments

-- Searches
