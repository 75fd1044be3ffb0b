"""Files of named arrays: HDF5, npz and MATLAB."""
