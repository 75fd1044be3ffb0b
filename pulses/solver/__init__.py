"""The Maxwell-Bloch equations of a spin ensemble in a resonator."""
