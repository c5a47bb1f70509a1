#include "catalog/checkpoint/blocks.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/hash.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "numbers are stored as memory has them");

struct __attribute__((packed)) preamble {
    char magic[MAGIC_SIZE];
    uint32_t version;
};

struct __attribute__((packed)) frame {
    uint32_t length;
    uint64_t checksum;
};

static bool write_all(struct block_writer *writer, const void *bytes, size_t length,
                      struct error *error)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = write(writer->file, (const char *)bytes + done, length - done);
        if (count < 0 && errno != EINTR)
            return FAIL(error, ERROR_SYSTEM, "%s", strerror(errno));
        done += count > 0 ? (size_t)count : 0;
    }
    writer->written += length;
    return true;
}

bool blocks_begin(struct block_writer *writer, int file, const char *magic, uint32_t version,
                  struct error *error)
{
    struct preamble preamble = {.version = version};
    memcpy(preamble.magic, magic, MAGIC_SIZE);
    *writer = (struct block_writer){.file = file, .chain = version};
    return write_all(writer, &preamble, sizeof preamble, error);
}

static bool write_block(struct block_writer *writer, const char *bytes, size_t length,
                        struct error *error)
{
    writer->chain = hash_seeded(bytes, length, writer->chain);
    struct frame frame = {(uint32_t)length, writer->chain};
    return write_all(writer, &frame, sizeof frame, error) &&
           write_all(writer, bytes, length, error);
}

bool blocks_write(struct block_writer *writer, const char *bytes, size_t length,
                  struct error *error)
{
    for (size_t done = 0; done < length; done += MAX_BLOCK_BYTES)
        if (!write_block(writer, bytes + done,
                         length - done < MAX_BLOCK_BYTES ? length - done : MAX_BLOCK_BYTES, error))
            return false;
    return true;
}

bool blocks_end(struct block_writer *writer, struct error *error)
{
    return write_block(writer, "", 0, error);
}

static bool damaged(struct block_reader *reader, const char *what)
{
    if (!reader->failed)
        error_set(reader->error, ERROR_DAMAGED, "%s, at byte %" PRIu64, what, reader->consumed);
    reader->failed = true;
    return false;
}

/* Returns how many bytes there were. */
static size_t read_some(struct block_reader *reader, void *bytes, size_t length)
{
    size_t done = 0;
    while (done < length && !reader->failed) {
        ssize_t count = read(reader->file, (char *)bytes + done, length - done);
        if (count == 0)
            break;
        if (count < 0 && errno != EINTR)
            reader->failed =
                !FAIL(reader->error, ERROR_SYSTEM, "cannot read it: %s", strerror(errno));
        done += count > 0 ? (size_t)count : 0;
    }
    reader->consumed += done;
    return done;
}

static bool read_all(struct block_reader *reader, void *bytes, size_t length)
{
    return read_some(reader, bytes, length) == length || damaged(reader, "the file is cut off");
}

static bool read_block(struct block_reader *reader)
{
    struct frame frame = {0};
    if (!read_all(reader, &frame, sizeof frame))
        return false;
    if (frame.length > MAX_BLOCK_BYTES)
        return damaged(reader, "a block's length is wrong");
    if (!read_all(reader, reader->block, frame.length))
        return false;
    reader->chain = hash_seeded(reader->block, frame.length, reader->chain);
    reader->at = 0;
    reader->length = frame.length;
    return reader->chain == frame.checksum || damaged(reader, "a checksum does not match");
}

bool blocks_open(struct block_reader *reader, int file, const char *magic, struct error *error)
{
    struct preamble preamble = {0};
    *reader = (struct block_reader){.file = file, .block = malloc(MAX_BLOCK_BYTES), .error = error};
    if (!reader->block)
        return FAIL_MEMORY(error);
    if (!read_all(reader, &preamble, sizeof preamble))
        return false;
    if (memcmp(preamble.magic, magic, MAGIC_SIZE) != 0)
        return FAIL(error, ERROR_DAMAGED, "the file does not begin with %s", magic);
    reader->chain = reader->version = preamble.version;
    return read_block(reader);
}

void blocks_read_across(struct block_reader *reader, void *bytes, size_t length)
{
    char *out = bytes;
    while (!reader->failed && length > reader->length - reader->at) {
        size_t part = reader->length - reader->at;
        out = mempcpy(out, reader->block + reader->at, part);
        length -= part;
        if (reader->length == 0)
            damaged(reader, "the contents end too soon");
        else
            read_block(reader);
    }
    if (reader->failed) {
        memset(out, 0, length);
    } else {
        memcpy(out, reader->block + reader->at, length);
        reader->at += length;
    }
}

bool blocks_expect_end(struct block_reader *reader)
{
    char more;
    bool ends = !reader->failed && reader->at == reader->length && read_block(reader) &&
                reader->length == 0 && read_some(reader, &more, 1) == 0 && !reader->failed;
    return ends || damaged(reader, "there is more after the end");
}

void blocks_close(struct block_reader *reader)
{
    free(reader->block);
}
