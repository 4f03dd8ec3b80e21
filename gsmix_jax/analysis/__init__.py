describe_extremes = plot_chi = None
