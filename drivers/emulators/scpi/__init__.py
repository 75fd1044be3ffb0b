"""The SCPI that every emulator understands: parser, command table and error queue."""
