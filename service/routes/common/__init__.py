"""What all routes share: access, limits on load, errors, paging and downloads."""
