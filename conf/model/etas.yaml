name: etas
mark_step: 0.0  # round marks to this; 0 leaves them
mark_origin: null  # subtracted from marks; default: the least training mark
whole_plane: false  # fit as if no child could leave the region, as EarthquakeNPP does
start: null  # starting parameters; with trainer.max_epochs=0 they are scored as they are
compiled: true  # false takes the pure-torch path on the CPU too
forecast: branching  # rolls the intensity forward; horizon asks the pretrained networks
