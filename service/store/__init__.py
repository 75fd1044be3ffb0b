"""What the service keeps on disk: one SQLite file in the data folder."""

from service.store.blobs import (
    pack_shot as pack_shot,
    pack_trace as pack_trace,
    unpack_shot as unpack_shot,
    unpack_traces as unpack_traces,
)
from service.store.database import FILE_NAME as FILE_NAME, Database as Database, new_id as new_id, now as now
from service.store.folder import claim as claim, default_folder as default_folder
from service.store.formats import lacks_initial_state as lacks_initial_state, with_initial_state as with_initial_state
from service.store.npz import (
    Member as Member,
    member_bytes as member_bytes,
    npz_stream as npz_stream,
    read_arrays as read_arrays,
)
from service.store.pieces import StoredFile as StoredFile
