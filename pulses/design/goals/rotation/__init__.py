"""One universal rotation: the ordinary `baselines`, and the `pursuit` of a better pulse."""
