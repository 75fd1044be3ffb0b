"""From an upload on disk to arrays, without holding up the service."""

from service.operations.uploads.supervised import read_files as read_files, split_json as split_json
