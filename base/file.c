#include "base/file.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/utf8.h"

enum { PIECE_BYTES = 64 << 10 };

bool file_read_bytes(const char *path, size_t max_bytes, struct text *contents, struct error *error)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return FAIL(error, ERROR_USAGE, "%s", strerror(errno));
    for (char *room; !feof(file) && !ferror(file) && contents->length <= max_bytes &&
                     (room = text_room(contents, PIECE_BYTES));)
        contents->length += fread(room, 1, PIECE_BYTES, file);
    int failure = ferror(file) ? errno : 0;
    fclose(file);
    if (failure)
        return FAIL(error, ERROR_USAGE, "%s", strerror(failure));
    if (contents->failed)
        return FAIL_MEMORY(error);
    return contents->length <= max_bytes ||
           FAIL(error, ERROR_USAGE, "the file is over the limit of %zu MiB", max_bytes >> 20);
}

bool file_read_line(const char *path, char *line, int size)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    bool ok = fgets(line, size, file) != NULL;
    fclose(file);
    return ok;
}

bool file_read_text(const char *path, struct text *contents, struct error *error)
{
    struct text raw = {0}, converted = {0};
    bool ok = file_read_bytes(path, SMALL_FILE_BYTES, &raw, error);
    const char *bytes = raw.bytes;
    size_t length = raw.length;
    ok = ok && utf8_from_any(&bytes, &length, &converted, error) &&
         (!memchr(bytes, '\0', length) || FAIL(error, ERROR_USAGE, "this is not a text file"));
    char *room = ok ? text_room(contents, length + 1) : NULL;
    if (room)
        *(char *)mempcpy(room, bytes, contents->length = length) = '\0';
    else if (ok)
        ok = FAIL_MEMORY(error);
    else
        error->code = ERROR_USAGE;
    text_free(&raw);
    text_free(&converted);
    return ok;
}

bool file_read_secret(const char *setting, const char *path, struct text *contents,
                      struct error *error)
{
    const char *folder = getenv("CREDENTIALS_DIRECTORY");
    char credential[PATH_MAX];
    snprintf(credential, sizeof credential, "%s/%s", folder ? folder : "", path);
    bool is_credential = folder && *path != '/' && access(credential, F_OK) == 0;
    if (file_read_text(is_credential ? credential : path, contents, error))
        return true;
    error_prefix(error, "%s: %s", setting, path);
    return false;
}

/* Two threads may write the same file, so each has a partial file of its own. */
bool file_replace(const char *path, const struct text *contents, struct error *error)
{
    char partial[PATH_MAX + 32];
    snprintf(partial, sizeof partial, "%s.partial-%d", path, gettid());
    FILE *file = fopen(partial, "wbe");
    bool ok = file && fwrite(contents->bytes, contents->length, 1, file) == 1 &&
              fflush(file) == 0 && fsync(fileno(file)) == 0;
    if (file && fclose(file) != 0)
        ok = false;
    if (ok && rename(partial, path) == 0)
        return true;
    error_set(error, ERROR_SYSTEM, "cannot save %s: %s", path, strerror(errno));
    unlink(partial);
    return false;
}
