"""What all routes share: the bench, the reading of bodies, errors, paging and downloads."""
