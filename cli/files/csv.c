#include "cli/files/csv.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/bounds.h"
#include "base/json/number.h"
#include "base/json/write.h"
#include "base/log.h"
#include "base/utf8.h"

/* The kinds of number come first, in the order of `styles`. */
enum kind {
    KIND_NUMBER,
    KIND_GROUPED,
    KIND_DECIMAL_COMMA,
    KIND_BOOLEAN,
    KIND_COLLECTION,
    KIND_TEXT
};
static const struct number_style styles[] = {{'.'}, {'.', ','}, {',', '.'}};

static const char *const trues[] = {"true", "t", NULL}, *const falses[] = {"false", "f", NULL};
/* These are absent values, except in a column of text, where NA is Namibia. */
static const char *const nulls[] = {"",     "nan", "nat", "null", "none", "<na>",
                                    "#n/a", "n/a", "na",  "\\N",  NULL};

enum { MAX_TITLE_LINES = 10 };

struct column {
    size_t name, name_length; /* as JSON, in the names */
    unsigned possible;        /* a bit for each kind */
    enum kind kind;
    uint64_t numbers, others, first_other; /* the last is a line */
    bool has_only_f; /* which may as well be a gender; or it has no value at all */
};

static bool decode(struct csv *csv, const char *name, const char *encoding, struct error *error)
{
    size_t length = (size_t)(csv->whole.end - csv->whole.at);
    if (!*encoding && utf8_valid(csv->whole.at, length))
        return true;
    if (!utf8_from_encoding(*encoding ? encoding : "WINDOWS-1252", csv->whole.at, length,
                            &csv->converted, error))
        return FAIL(error, ERROR_USAGE, "it is not in %.40s; give its encoding with --encoding",
                    *encoding ? encoding : "UTF-8");
    if (!*encoding)
        log_plainly(
            "%s: warning: it is not UTF-8, so it is read as Windows-1252; --encoding names another",
            name);
    csv->whole = (struct cell){csv->converted.bytes, csv->converted.bytes + csv->converted.length};
    return true;
}

static size_t count_filled(const struct delimited *text)
{
    size_t filled = 0;
    for (size_t i = 0; i < text->cells.count; i++)
        filled += text->cells.items[i].at < text->cells.items[i].end;
    return filled;
}

/* Passes over any title, Excel's "sep=;" and comments. A header has two names, or an index and one.
 * Returns how many cells it has, or 0 if there is none. */
static size_t go_to_header(struct csv *csv, char separator)
{
    struct delimited *text = &csv->text;
    text->rest = csv->whole;
    text->separator = separator;
    text->breaks = 0;
    for (int i = 0; i < MAX_TITLE_LINES && delimited_next(text) && text->cells.count; i++) {
        struct cell first = text->cells.items[0];
        bool is_comment = first.end - first.at >= 2 && memcmp(first.at, "# ", 2) == 0;
        if (!is_comment &&
            count_filled(text) + (first.at == first.end && text->cells.count == 2) >= 2)
            return text->cells.count;
    }
    return 0;
}

/* The one with which the header and the first row agree. A wrong one, which splits only the rows'
 * vectors, finds its header later. Returns 0 if there is none. */
static char choose_separator(struct csv *csv)
{
    char best = 0;
    int64_t best_merit = INT64_MIN;
    for (const char *separator = ",\t;|"; *separator; separator++) {
        size_t columns = go_to_header(csv, *separator);
        int64_t merit = (int64_t)(columns < 100 ? columns : 100) - 200 * (int64_t)csv->text.number;
        if (delimited_next(&csv->text) && csv->text.cells.count == columns)
            merit += 200 * MAX_TITLE_LINES;
        if (columns && merit > best_merit) {
            best = *separator;
            best_merit = merit;
        }
    }
    return best;
}

/* Only a null gives PostgreSQL's text format away, or a backslash that it has doubled. */
static bool has_escapes(struct cell whole)
{
    bool any = false;
    for (const char *at = whole.at; (at = memchr(at, '\\', (size_t)(whole.end - at))); at += 2) {
        if (at + 1 == whole.end || !strchr("\\Nbfnrtv", at[1]))
            return false;
        any |= at[1] == '\\' || (at[1] == 'N' && at > whole.at && at[-1] == '\t');
    }
    return any;
}

static bool is_list_of_numbers(struct cell cell)
{
    return literal_may_be_collection(cell) && cell.end - cell.at > 3 &&
           (is_digit(cell.at[1]) || (cell.at[1] && strchr("- .", cell.at[1])));
}

static bool read_header(struct csv *csv, struct error *error)
{
    const struct delimited *text = &csv->text;
    for (size_t i = 0; i < text->cells.count; i++) {
        struct cell name = text->cells.items[i];
        size_t start = csv->names.length, length = (size_t)(name.end - name.at);
        if (is_list_of_numbers(name))
            return FAIL(error, ERROR_USAGE,
                        "line %" PRIu64 " has a vector where the names of the columns should be; "
                        "save the table with its header",
                        text->number);
        bool is_index = length > 9 && memcmp(name.at, "Unnamed: ", 9) == 0;
        json_write_bytes(&csv->names, name.at, is_index ? 0 : length);
        struct column column = {start, csv->names.length - start, (1U << KIND_TEXT) - 1,
                                .has_only_f = true};
        for (size_t j = 0; j < csv->columns.count && length && !is_index && !csv->names.failed; j++)
            if (csv->columns.items[j].name_length == column.name_length &&
                memcmp(csv->names.bytes + csv->columns.items[j].name, csv->names.bytes + start,
                       column.name_length) == 0)
                return FAIL(error, ERROR_USAGE,
                            "line %" PRIu64 ", which is taken for the header, has \"%.*s\" twice",
                            text->number, length < 64 ? (int)length : 64, name.at);
        array_push(&csv->columns, column);
    }
    return !(csv->names.failed || csv->columns.failed) || FAIL_MEMORY(error);
}

static void observe(struct column *column, struct cell cell, uint64_t line)
{
    if (cell_is_one_of(cell, nulls))
        return;
    unsigned fits = (unsigned)literal_may_be_collection(cell) << KIND_COLLECTION;
    for (enum kind kind = 0; kind < COUNT_OF(styles); kind++)
        fits |= (unsigned)literal_number(cell, styles[kind], NULL) << kind;
    fits |= (unsigned)(cell_is_one_of(cell, trues) || cell_is_one_of(cell, falses)) << KIND_BOOLEAN;
    column->possible &= fits;
    column->has_only_f &= cell.end - cell.at == 1 && (*cell.at | 0x20) == 'f';
    if (fits & 1U << KIND_NUMBER)
        column->numbers++;
    else if (*cell.at != '0' && column->others++ == 0)
        column->first_other = line;
}

/* 1,500 has a decimal comma only in a file whose separator has made way for one. */
static void choose_kind(const struct csv *csv, const char *file, struct column *column)
{
    const unsigned ambiguous = 1U << KIND_GROUPED | 1U << KIND_DECIMAL_COMMA;
    const char *name = csv->names.bytes + column->name;
    unsigned possible = column->has_only_f ? 0 : column->possible;
    if (possible == ambiguous && csv->text.separator != ';')
        log_plainly("%s: warning: the column %.*s is read as text, since the comma on line %" PRIu64
                    " may mark decimals or thousands",
                    file, (int)column->name_length, name, column->first_other);
    if (possible == ambiguous)
        possible = csv->text.separator == ';' ? 1U << KIND_DECIMAL_COMMA : 0;
    else if (!possible && column->others && column->numbers >= 4 * column->others)
        log_plainly("%s: warning: the column %.*s is read as text, since line %" PRIu64
                    " has no number in it",
                    file, (int)column->name_length, name, column->first_other);
    column->kind = (enum kind)__builtin_ctz(possible | 1U << KIND_TEXT);
}

/* Cells may be missing from the end, as Excel leaves them, or be empty past it. */
static const char *problem_of(struct csv *csv)
{
    const struct delimited *text = &csv->text;
    if (text->is_unclosed)
        return "a quote opens here and never closes, so the rest of the file is lost";
    for (size_t i = csv->columns.count; i < text->cells.count; i++) {
        if (text->cells.items[i].at < text->cells.items[i].end) {
            snprintf(csv->problem, sizeof csv->problem,
                     "it has %zu cells, and the header %zu; a cell with the separator in it needs "
                     "quotes",
                     text->cells.count, csv->columns.count);
            return csv->problem;
        }
    }
    return NULL;
}

bool csv_open(struct csv *csv, struct input *input, const char *encoding, struct error *error)
{
    struct delimited *text = &csv->text;
    size_t length;
    if (!input_peek_all(input, &csv->whole.at, &length, error))
        return false;
    csv->whole.end = csv->whole.at + length;
    if (!decode(csv, input->name, input->utf16 ? "" : encoding, error))
        return false;
    char separator = choose_separator(csv);
    if (!separator)
        return FAIL(error, ERROR_USAGE,
                    "it is neither JSON nor a table with a header of column names");
    text->has_escapes = separator == '\t' && has_escapes(csv->whole);
    go_to_header(csv, separator);
    if (!read_header(csv, error))
        return false;
    while (delimited_next(text) && text->cells.count)
        for (size_t i = 0, sound = !problem_of(csv);
             sound && i < csv->columns.count && i < text->cells.count; i++)
            observe(&csv->columns.items[i], text->cells.items[i], text->number);
    for (size_t i = 0; i < csv->columns.count; i++)
        choose_kind(csv, input->name, &csv->columns.items[i]);
    return go_to_header(csv, separator) || FAIL_MEMORY(error);
}

static void write_cell(const struct column *column, struct cell cell, struct text *out)
{
    if (column->kind == KIND_TEXT ? cell.at == cell.end : cell_is_one_of(cell, nulls))
        text_add(out, "null");
    else if (column->kind == KIND_BOOLEAN)
        text_add(out, cell_is_one_of(cell, trues) ? "true" : "false");
    else if (column->kind < COUNT_OF(styles))
        literal_number(cell, styles[column->kind], out);
    else if (column->kind == KIND_TEXT || !literal_collection(cell, out))
        json_write_bytes(out, cell.at, (size_t)(cell.end - cell.at));
}

bool csv_next(struct csv *csv, struct line *row, struct error *error)
{
    const struct delimited *text = &csv->text;
    *row = (struct line){0};
    if (!delimited_next(&csv->text))
        return FAIL_MEMORY(error);
    if (!text->cells.count)
        return true;
    const char *problem = problem_of(csv);
    text_clear(&csv->row);
    text_add(&csv->row, "{");
    for (size_t i = 0; i < csv->columns.count && !problem; i++) {
        const struct column *column = &csv->columns.items[i];
        text_add(&csv->row, i ? "," : "");
        text_append(&csv->row, csv->names.bytes + column->name, column->name_length);
        text_add(&csv->row, ":");
        write_cell(column,
                   i < text->cells.count ? text->cells.items[i]
                                         : (struct cell){csv->whole.at, csv->whole.at},
                   &csv->row);
    }
    text_add(&csv->row, "}");
    *row = (struct line){csv->row.bytes, csv->row.length, text->number, problem};
    return !csv->row.failed || FAIL_MEMORY(error);
}

bool csv_has_name_above_numbers(const struct csv *csv)
{
    for (size_t i = 0; i < csv->columns.count && !csv->names.failed; i++) {
        const struct column *column = &csv->columns.items[i];
        const char *quoted = csv->names.bytes + column->name;
        struct cell name = {quoted + 1, quoted + column->name_length - 1};
        if (column->numbers && !column->others && *name.at != '0' &&
            !literal_number(name, styles[KIND_NUMBER], NULL))
            return true;
    }
    return false;
}

void csv_release(struct csv *csv)
{
    delimited_release(&csv->text);
    array_free(&csv->columns);
    text_free(&csv->converted);
    text_free(&csv->names);
    text_free(&csv->row);
}
