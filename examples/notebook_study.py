"""A study as a notebook would make it: each `# %%` begins a cell."""

# %% Describe the study. A dict has the keys of a study file.
import fastbcbf

study = {
    "n": 400,
    "controllers": ["backup_cbf", "select_high"],
    "parameters": {
        "v0": {"uniform": [15, 35]},
        "mu_left": {"uniform": [0.2, 0.5]},
        "mu_right": {"uniform": [0.04, 0.18]},
    },
    "limits": {"max_abs_y": {"max": 0.3}},
}
print(fastbcbf.sample(study).describe())

# %% Run it. With `out`, the rows are stored too, beside report.html.
results = fastbcbf.run(study, out="out/notebook")
print(fastbcbf.summarize(results)[["unsafe", "failed", "failed_high", "safe_distance_median", "offset_p95"]])
fastbcbf.plot(results)

# %% Where does the filter fail?
backup = results[results["controller"] == "backup_cbf"]
print(fastbcbf.failure_region(backup)["rule"].item())

# %% Look at the run that left its line furthest.
worst = backup.loc[backup["max_abs_y"].idxmax(), ["v0", "mu_left", "mu_right"]]
fastbcbf.plot(fastbcbf.simulate("backup_cbf", **worst)).savefig("out/notebook/widest.png")

# %% Would a driver who minds the offset more mend it? The same cases run again.
keener = fastbcbf.run(study, controllers=["backup_cbf"], k_y=0.3, k_psi=0.8)
print(f"{(~backup['passed']).sum()} runs did not pass before, and {(~keener['passed']).sum()} now.")
