"""Many symbol-days into partitioned Parquet, on any `concurrent.futures.Executor`.

Workers `survey` the files, a `plan` cuts them into tasks, and workers replay those (`days`). Each
symbol-day starts from an empty engine and its own warm-up, so its rows depend on the ticks alone:
not on how they are cut into files, on the executor, or on what ran before. Workers only stage
their output; `job` moves it into the `folder` and enters it in the `manifest`.
"""
