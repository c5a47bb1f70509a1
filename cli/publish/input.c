#include "cli/publish/input.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/utf8.h"

enum { PIECE_BYTES = 256 << 10, FIRST_BYTES = 6 };

static bool refuse(const struct input *input, enum error_code code, struct error *error)
{
    return FAIL(error, code, "cannot read %s: %s", input->name, strerror(errno));
}

/* Takes what there is, so that a line from a pipe is sent when it comes. */
static bool read_more(struct input *input, struct error *error)
{
    char *room = text_room(&input->raw, PIECE_BYTES);
    if (!room)
        return FAIL_MEMORY(error);
    ssize_t length = read(input->file, room, PIECE_BYTES);
    if (length < 0)
        return errno == EINTR || refuse(input, input->consumed ? ERROR_SYSTEM : ERROR_USAGE, error);
    input->raw.length += (size_t)length;
    input->consumed += (size_t)length;
    input->ended = length == 0;
    return true;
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
    while (input->raw.length < FIRST_BYTES && !input->ended)
        if (!read_more(input, error))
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

bool input_text(struct input *input, const char **bytes, size_t *length, struct error *error)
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
    if (!utf8_from_utf16(input->utf16, *bytes, *length, &input->converted, error)) {
        error_prefix(error, "%s", input->name);
        return false;
    }
    *bytes = input->converted.bytes;
    *length = input->converted.length;
    return true;
}

bool input_whole(struct input *input, const char **bytes, size_t *length, struct error *error)
{
    void *mapped = mmap(NULL, input->size, PROT_READ, MAP_PRIVATE, input->file, 0);
    input->mapped = mapped == MAP_FAILED ? NULL : mapped;
    while (!input->mapped && !input->ended)
        if (!read_more(input, error))
            return false;
    *bytes = input->mapped ? input->mapped : input->raw.bytes;
    *length = input->mapped ? input->size : input->raw.length;
    return true;
}
