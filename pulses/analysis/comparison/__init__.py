"""A record set beside the predicted echo: a verdict, the measured SNR, and likely causes of a disagreement."""
