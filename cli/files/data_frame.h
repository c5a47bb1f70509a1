/* A whole table in one JSON object, as pandas' to_json() writes it: by columns, which is its
 * default, by index, split, or as a table with a schema. Each row becomes a JSON object, in which
 * the index is the column without a name. */
#pragma once

#include "base/array.h"
#include "base/json/parse.h"
#include "cli/files/lines.h"

/* Starts zeroed. */
struct data_frame {
    struct json json;
    enum { ORIENT_COLUMNS, ORIENT_INDEX, ORIENT_SPLIT, ORIENT_TABLE } form;
    const cJSON *next;           /* row, or cell of the first column */
    ARRAY(const cJSON *) cells;  /* the next of each column */
    struct json_elements labels; /* of a split */
    uint64_t number, count;
    bool is_ambiguous;
    struct text row;
};

/* Whether a text that begins so is worth parsing whole. */
bool data_frame_may_begin(const char *bytes, size_t length);

/* Returns whether the text is such a table. It must outlast the frame. */
bool data_frame_open(struct data_frame *frame, const char *bytes, size_t length);
bool data_frame_next(struct data_frame *frame, struct line *row, struct error *error);
void data_frame_release(struct data_frame *frame);
