"""From the user's arrays to a clean dataset.

`reading` takes the samples, `columns` their categories, periods and bounds, and `levels` the coarse
runs. `training_data` joins those. `outliers` and `far_inputs` find the runs that don't belong.
`options` checks the other arguments against the data.
"""
