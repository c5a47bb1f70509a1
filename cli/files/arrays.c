#include "cli/files/arrays.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <zip.h>

#include "base/json/write.h"
#include "cli/files/foreign.h"

static bool has_ending(const char *name, const char *ending)
{
    const char *found = strcasestr(name, ending);
    while (found && found[strlen(ending)] && strcasecmp(found + strlen(ending), ".gz") != 0)
        found = strcasestr(found + 1, ending);
    return found != NULL;
}

static bool is_zip(const struct input *input)
{
    return input->raw.length >= 4 && memcmp(input->raw.bytes, "PK\3\4", 4) == 0;
}

bool arrays_recognise(const struct input *input)
{
    return ndarray_is_npy(input->raw.bytes, input->raw.length) || is_zip(input) ||
           has_ending(input->name, ".fvecs") || has_ending(input->name, ".fbin");
}

static struct named_array *add_column(struct arrays *arrays, const char *name, size_t length,
                                      struct error *error)
{
    struct named_array column = {array_reserve(&arrays->columns, 1) ? strndup(name, length) : NULL};
    if (!column.name) {
        (void)FAIL_MEMORY(error);
        return NULL;
    }
    arrays->columns.items[arrays->columns.count] = column;
    return &arrays->columns.items[arrays->columns.count++];
}

static bool unzip_column(struct arrays *arrays, zip_t *archive, const zip_stat_t *about,
                         struct error *error)
{
    struct named_array *column =
        add_column(arrays, about->name, strlen(about->name) - strlen(".npy"), error);
    if (!column || !(column->bytes = about->size < SIZE_MAX ? malloc(about->size + 1) : NULL))
        return FAIL_MEMORY(error);
    zip_file_t *file = zip_fopen_index(archive, about->index, 0);
    bool ok = file && zip_fread(file, column->bytes, about->size + 1) == (zip_int64_t)about->size;
    ok = (file && zip_fclose(file) == 0 && ok) || FAIL(error, ERROR_USAGE, "it is damaged");
    if (ok && ndarray_open_npy(&column->array, column->bytes, about->size, error))
        return true;
    error_prefix(error, "%.100s", about->name);
    return false;
}

static bool unzip(struct arrays *arrays, const struct input *input, const char *bytes,
                  size_t length, struct error *error)
{
    zip_source_t *source = zip_source_buffer_create(bytes, length, 0, NULL);
    zip_t *archive = source ? zip_open_from_source(source, ZIP_RDONLY, NULL) : NULL;
    if (!archive) {
        zip_source_free(source);
        return FAIL(error, ERROR_USAGE, "it is a zip file that is cut off or damaged");
    }
    bool ok = true, is_workbook = zip_name_locate(archive, "xl/workbook.xml", 0) >= 0;
    zip_stat_t about;
    for (zip_uint64_t i = 0; ok && zip_stat_index(archive, i, 0, &about) == 0; i++)
        ok = !has_ending(about.name, ".npy") || unzip_column(arrays, archive, &about, error);
    zip_discard(archive);
    return ok && (arrays->columns.count || foreign_refuse_zip(input, is_workbook, error));
}

static bool open_alone(struct arrays *arrays, const struct input *input, const char *bytes,
                       size_t length, struct error *error)
{
    struct ndarray array;
    if (!(ndarray_is_npy(bytes, length)       ? ndarray_open_npy
          : has_ending(input->name, ".fvecs") ? ndarray_open_fvecs
                                              : ndarray_open_fbin)(&array, bytes, length, error))
        return false;
    const char *name = array.columns ? "vector" : "id";
    struct named_array *column = add_column(arrays, name, strlen(name), error);
    if (column)
        column->array = array;
    return column != NULL;
}

bool arrays_open(struct arrays *arrays, struct input *input, struct error *error)
{
    const char *bytes;
    size_t length;
    if (!input_whole(input, &bytes, &length, error) ||
        !(is_zip(input) ? unzip : open_alone)(arrays, input, bytes, length, error))
        return false;
    const struct named_array *first = arrays->columns.items;
    arrays->rows = first->array.rows;
    for (const struct named_array *each = first; each < first + arrays->columns.count; each++)
        if (each->array.rows != arrays->rows)
            return FAIL(error, ERROR_USAGE,
                        "%.64s has %" PRIu64 " rows and %.64s has %" PRIu64
                        "; save only the arrays that have a row for each item",
                        first->name, arrays->rows, each->name, each->array.rows);
    return true;
}

bool arrays_next(struct arrays *arrays, struct line *row, struct error *error)
{
    *row = (struct line){0};
    if (arrays->number == arrays->rows)
        return true;
    text_clear(&arrays->row);
    for (size_t i = 0; i < arrays->columns.count; i++) {
        text_add(&arrays->row, i ? "," : "{");
        json_write_string(&arrays->row, arrays->columns.items[i].name);
        text_add(&arrays->row, ":");
        ndarray_write_row(&arrays->columns.items[i].array, arrays->number, &arrays->row);
    }
    text_add(&arrays->row, "}");
    *row = (struct line){arrays->row.bytes, arrays->row.length, arrays->number++};
    return !arrays->row.failed || FAIL_MEMORY(error);
}

void arrays_release(struct arrays *arrays)
{
    for (size_t i = 0; i < arrays->columns.count; i++) {
        free(arrays->columns.items[i].name);
        free(arrays->columns.items[i].bytes);
    }
    array_free(&arrays->columns);
    text_free(&arrays->row);
}
