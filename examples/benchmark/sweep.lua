-- How long does gzip take at each level? Needs hyperfine, which writes its timings to a JSON file.

local e = exp.experiment("gzip", { minimize = "results[0].mean" })

e:sweep {
  over = { level = { 1, 6, 9 } },
  cmd = { "hyperfine", "--runs=5", "--export-json={run_dir}/times.json", "seq 300000 | gzip -{level}" },
  metrics = "{run_dir}/times.json",
}

print(e:compare { cols = { "level", "results[0].mean", "results[0].stddev", "cpu_s" } })
