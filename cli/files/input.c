#include "cli/files/input.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/utf8.h"

enum {
    PIECE_BYTES = 256 << 10,
    FIRST_BYTES = 8,
    MAX_PEEKED_BYTES = 2 << 20,
    GZIP = 16 + MAX_WBITS
};

static bool refuse(const struct input *input, enum error_code code, struct error *error)
{
    return FAIL(error, code, "cannot read %s: %s", input->name, strerror(errno));
}

/* Takes what there is, so that a line from a pipe is sent when it comes. */
static bool read_into(struct input *input, struct text *out, struct error *error)
{
    char *room = text_room(out, PIECE_BYTES);
    if (!room)
        return FAIL_MEMORY(error);
    ssize_t length = read(input->file, room, PIECE_BYTES);
    if (length < 0)
        return errno == EINTR || refuse(input, input->consumed ? ERROR_SYSTEM : ERROR_USAGE, error);
    out->length += (size_t)length;
    input->consumed += (size_t)length;
    input->ended = length == 0;
    return true;
}

static bool inflate_more(struct input *input, struct error *error)
{
    z_stream *gzip = input->gzip;
    if (!gzip->avail_in && (gzip->avail_out || !input->in_member)) {
        text_clear(&input->compressed);
        if (!read_into(input, &input->compressed, error))
            return false;
        gzip->next_in = (Bytef *)input->compressed.bytes;
        gzip->avail_in = (uInt)input->compressed.length;
    }
    if (input->ended)
        return !input->in_member ||
               FAIL(error, ERROR_SYSTEM, "%s is cut off: its gzip does not end", input->name);
    if (!(gzip->next_out = (Bytef *)text_room(&input->raw, PIECE_BYTES)))
        return FAIL_MEMORY(error);
    gzip->avail_out = PIECE_BYTES;
    int status = inflate(gzip, Z_NO_FLUSH);
    input->raw.length += PIECE_BYTES - gzip->avail_out;
    input->in_member = status != Z_STREAM_END;
    return (input->in_member ? status == Z_OK || status == Z_BUF_ERROR
                             : inflateReset(gzip) == Z_OK) ||
           FAIL(error, ERROR_SYSTEM, "%s is damaged: its gzip cannot be read", input->name);
}

static bool read_more(struct input *input, struct error *error)
{
    return input->gzip ? inflate_more(input, error) : read_into(input, &input->raw, error);
}

static bool read_first_bytes(struct input *input, struct error *error)
{
    while (input->raw.length < FIRST_BYTES && !input->ended)
        if (!read_more(input, error))
            return false;
    return true;
}

static bool begin_gzip(struct input *input, struct error *error)
{
    input->compressed = input->raw;
    input->raw = (struct text){0};
    input->ended = false;
    if (!(input->gzip = calloc(1, sizeof *input->gzip)) || inflateInit2(input->gzip, GZIP) != Z_OK)
        return FAIL_MEMORY(error);
    input->gzip->next_in = (Bytef *)input->compressed.bytes;
    input->gzip->avail_in = (uInt)input->compressed.length;
    return read_first_bytes(input, error);
}

bool input_open(struct input *input, const char *path, struct error *error)
{
    bool standard = strcmp(path, "-") == 0;
    struct stat facts;
    *input = (struct input){standard ? "standard input" : path,
                            standard ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC)};
    if (input->file < 0 || fstat(input->file, &facts) != 0)
        return refuse(input, ERROR_USAGE, error);
    input->size = S_ISREG(facts.st_mode) ? (uint64_t)facts.st_size : 0;
    if (!read_first_bytes(input, error) ||
        (input->raw.length >= 2 && memcmp(input->raw.bytes, "\x1f\x8b", 2) == 0 &&
         !begin_gzip(input, error)))
        return false;
    const char *bytes = input->raw.bytes;
    input->utf16 = utf16_kind(bytes, input->raw.length);
    if (input->utf16 && (unsigned char)bytes[0] >= 0xfe)
        input->handed = 2;
    else if (input->raw.length >= 3 && memcmp(bytes, "\xef\xbb\xbf", 3) == 0)
        input->handed = 3;
    return true;
}

void input_close(struct input *input)
{
    if (input->mapped)
        munmap(input->mapped, input->size);
    if (input->name && input->file >= 0)
        close(input->file);
    if (input->gzip)
        inflateEnd(input->gzip);
    free(input->gzip);
    text_free(&input->compressed);
    text_free(&input->ahead);
    text_free(&input->raw);
    text_free(&input->converted);
}

/* All but half a unit or half a surrogate pair of UTF-16. */
static size_t whole_characters(const struct input *input)
{
    size_t length = input->raw.length;
    if (!input->utf16 || input->ended)
        return length;
    length -= length % 2;
    size_t high_byte = strcmp(input->utf16, "UTF-16LE") == 0 ? 1 : 2;
    return length && (input->raw.bytes[length - high_byte] & 0xfc) == 0xd8 ? length - 2 : length;
}

static bool read_text(struct input *input, const char **bytes, size_t *length, struct error *error)
{
    struct text *raw = &input->raw;
    memmove(raw->bytes, raw->bytes + input->handed, raw->length -= input->handed);
    while (!whole_characters(input) && !input->ended)
        if (!read_more(input, error))
            return false;
    *bytes = raw->bytes;
    *length = input->handed = whole_characters(input);
    if (!input->utf16)
        return true;
    if (!utf8_from_encoding(input->utf16, *bytes, *length, &input->converted, error)) {
        error_prefix(error, "%s", input->name);
        return false;
    }
    *bytes = input->converted.bytes;
    *length = input->converted.length;
    return true;
}

bool input_text(struct input *input, const char **bytes, size_t *length, struct error *error)
{
    if (!input->has_ahead)
        return read_text(input, bytes, length, error);
    *bytes = input->ahead.bytes;
    *length = input->ahead.length;
    input->has_ahead = false;
    return true;
}

static bool read_ahead(struct input *input, bool *ended, struct error *error)
{
    const char *bytes;
    size_t length;
    if (!read_text(input, &bytes, &length, error))
        return false;
    text_append(&input->ahead, bytes, length);
    input->has_ahead = input->ahead.length > 0;
    *ended = !length;
    return !input->ahead.failed || FAIL_MEMORY(error);
}

static bool has_lines(const char *bytes, size_t length, unsigned lines)
{
    for (size_t i = 0; i < length && lines; i++)
        lines -= bytes[i] == '\n' || bytes[i] == '\r';
    return !lines;
}

bool input_peek(struct input *input, unsigned lines, const char **bytes, size_t *length,
                struct error *error)
{
    size_t start = 0;
    for (bool ended = false;;) {
        while (start < input->ahead.length && (unsigned char)input->ahead.bytes[start] <= ' ')
            start++;
        *bytes = input->ahead.length ? input->ahead.bytes + start : "";
        *length = input->ahead.length - start;
        if (ended || *length >= MAX_PEEKED_BYTES ||
            (*length && (**bytes == '[' || has_lines(*bytes, *length, lines))))
            return true;
        if (!read_ahead(input, &ended, error))
            return false;
    }
}

/* A plain file is mapped, so that it may be larger than the memory. */
bool input_peek_all(struct input *input, const char **bytes, size_t *length, struct error *error)
{
    void *mapped = input->gzip || input->utf16 || input->mapped
                       ? MAP_FAILED
                       : mmap(NULL, input->size, PROT_READ, MAP_PRIVATE, input->file, 0);
    input->mapped = mapped == MAP_FAILED ? input->mapped : mapped;
    for (bool ended = input->mapped != NULL; !ended;)
        if (!read_ahead(input, &ended, error))
            return false;
    *bytes = input->mapped ? input->mapped : input->ahead.bytes;
    *length = input->mapped ? input->size : input->ahead.length;
    return !input->mapped || utf8_from_any(bytes, length, &input->converted, error);
}

bool input_whole(struct input *input, const char **bytes, size_t *length, struct error *error)
{
    void *mapped =
        input->gzip ? MAP_FAILED : mmap(NULL, input->size, PROT_READ, MAP_PRIVATE, input->file, 0);
    input->mapped = mapped == MAP_FAILED ? NULL : mapped;
    while (!input->mapped && !input->ended)
        if (!read_more(input, error))
            return false;
    *bytes = input->mapped ? input->mapped : input->raw.bytes;
    *length = input->mapped ? input->size : input->raw.length;
    return true;
}
