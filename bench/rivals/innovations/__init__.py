"""The innovations kernel and its peers: an extended Kalman filter of one mode, along a batch of windows."""
