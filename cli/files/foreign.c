#include "cli/files/foreign.h"

#include <ctype.h>
#include <string.h>

#include "base/bounds.h"

static const struct foreign {
    const char *magic, *name;
    const char *reader; /* a function of pandas */
    const char *filter; /* or else a command that writes the contents */
} kinds[] = {
    {"PAR1", "Parquet", "read_parquet"},
    {"ARROW1", "Feather (Arrow)", "read_feather"},
    {"\x80\x02", "a pickle", "read_pickle"},
    {"\x80\x03", "a pickle", "read_pickle"},
    {"\x80\x04", "a pickle", "read_pickle"},
    {"\x80\x05", "a pickle", "read_pickle"},
    {"\x28\xb5\x2f\xfd", "compressed by zstd", .filter = "zstd -dc"},
    {"BZh91AY", "compressed by bzip2", .filter = "bzip2 -dc"},
    {"\xfd\x37zXZ", "compressed by xz", .filter = "xz -dc"},
    {"\xd0\xcf\x11\xe0", "an old Excel workbook"},
    {"\x89HDF", "HDF5"},
    {"Obj\x01", "an Avro container"},
    {"SQLite f", "an SQLite database"},
};

void shell_quote(struct text *out, const char *bytes, size_t length)
{
    text_add(out, "'");
    for (size_t i = 0; i < length; i++)
        text_append(out, bytes[i] == '\'' ? "'\\''" : &bytes[i], bytes[i] == '\'' ? 4 : 1);
    text_add(out, "'");
}

static bool refuse(const struct input *input, struct foreign kind, struct error *error)
{
    struct text remedy = {0};
    if (kind.reader)
        text_printf(&remedy,
                    "convert it to items.json with: python3 -c 'import pandas, sys; "
                    "pandas.%s(sys.argv[1]).to_json(\"items.json\", "
                    "orient=\"split\", date_format=\"iso\", double_precision=15)' ",
                    kind.reader);
    else if (kind.filter)
        text_printf(&remedy, "convert it to items.data with: %s >items.data ", kind.filter);
    else
        text_add(&remedy, "save it as CSV, JSON Lines, .npy, .npz, .fvecs or .fbin");
    if (kind.reader || kind.filter)
        shell_quote(&remedy, input->name, strlen(input->name));
    error_set(error, ERROR_USAGE, "it is %s, which is not read; %.*s", kind.name,
              (int)remedy.length, remedy.bytes);
    text_free(&remedy);
    return false;
}

/* An id such as PAR1001 has the same first letters as a Parquet file. */
static bool begins_as_text(const struct text *start)
{
    for (size_t i = 0; i < start->length && i < 16; i++)
        if (!isprint((unsigned char)start->bytes[i]) && !isspace((unsigned char)start->bytes[i]))
            return false;
    return true;
}

bool foreign_check(const struct input *input, struct error *error)
{
    const struct text *start = &input->raw;
    for (size_t i = 0; i < COUNT_OF(kinds) && !begins_as_text(start); i++)
        if (start->length >= strlen(kinds[i].magic) &&
            memcmp(start->bytes, kinds[i].magic, strlen(kinds[i].magic)) == 0)
            return refuse(input, kinds[i], error);
    bool is_binary = !input->utf16 && start->length &&
                     memchr(start->bytes, '\0', start->length < 16 ? start->length : 16);
    return !is_binary ||
           refuse(input, (struct foreign){.name = "binary data of an unknown kind"}, error);
}

bool foreign_refuse_zip(const struct input *input, bool is_workbook, struct error *error)
{
    return refuse(input,
                  is_workbook
                      ? (struct foreign){NULL, "an Excel workbook", "read_excel"}
                      : (struct foreign){NULL, "a zip file without arrays", .filter = "unzip -p"},
                  error);
}
