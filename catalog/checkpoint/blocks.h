/* A stream of bytes in a file, as checksummed blocks, so that a reader never sees a damaged byte.
 *
 *   8 bytes of magic, u32 version, then blocks: u32 length, u64 checksum, the bytes
 *
 * A checksum is XXH3-64 of the block's bytes, seeded with the checksum before it, or at first with
 * the version. So a block cannot be lost, repeated or moved either. An empty block ends the file.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "base/error.h"

enum { MAGIC_SIZE = 8, MAX_BLOCK_BYTES = 1 << 20 };

struct block_writer {
    int file;
    uint64_t chain, written;
};

bool blocks_begin(struct block_writer *writer, int file, const char *magic, uint32_t version,
                  struct error *error);
bool blocks_write(struct block_writer *writer, const char *bytes, size_t length,
                  struct error *error);
bool blocks_end(struct block_writer *writer, struct error *error);

struct block_reader {
    int file;
    uint32_t version;
    uint64_t chain, consumed;
    char *block;
    size_t at, length;
    bool failed; /* with ERROR_DAMAGED, unless the fault is the system's */
    struct error *error;
};

/* Verifies the first block, and so the version. Call blocks_close() whether or not it succeeds. */
bool blocks_open(struct block_reader *reader, int file, const char *magic, struct error *error);

/* After a failure it gives zeros, so a caller may read a whole record and check once. */
void blocks_read_across(struct block_reader *reader, void *bytes, size_t length);

/* The same, and quicker for a small field that lies within the block. */
static inline void blocks_read(struct block_reader *reader, void *bytes, size_t length)
{
    if (reader->failed || length > reader->length - reader->at) {
        blocks_read_across(reader, bytes, length);
        return;
    }
    memcpy(bytes, reader->block + reader->at, length);
    reader->at += length;
}

/* Fails unless the stream and the file both end here. */
bool blocks_expect_end(struct block_reader *reader);

/* Leaves the file open. */
void blocks_close(struct block_reader *reader);
