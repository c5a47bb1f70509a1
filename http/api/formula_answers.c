#include "http/api/formula_answers.h"

#include <stdio.h>

#include "base/json/write.h"
#include "http/api/item_form.h"

enum { MESSAGE_SIZE = 2 * MAX_INPUT_PATH + 200 };

static bool add_once(struct string_list *warnings, const char *message, struct error *error)
{
    return string_list_has(warnings, message) ||
           string_list_add(warnings, message, strlen(message), error);
}

bool formula_warnings_add(struct string_list *warnings, const struct formula *formula,
                          enum metric metric, struct left_out left_out, struct error *error)
{
    for (uint32_t i = 0; i < formula->input_count; i++) {
        if (!(left_out.lacked_inputs >> i & 1))
            continue;
        char message[MESSAGE_SIZE];
        snprintf(message, sizeof message,
                 "items are left out because their \"%s\" is missing or is not %s; coalesce() "
                 "gives them a value",
                 formula->inputs[i].path, input_needs(formula->inputs[i]));
        if (!add_once(warnings, message, error))
            return false;
    }
    if (left_out.for_other_causes &&
        !add_once(warnings,
                  "items are left out because their rank is not finite, as after a division by "
                  "zero or an overflow; coalesce() gives them a value",
                  error))
        return false;
    return metric != METRIC_L2 || !formula->multiplies_similarity ||
           add_once(warnings,
                    "under l2 the similarity is negative, so a higher factor gives a lower rank; "
                    "multiply by exp(similarity) instead",
                    error);
}

void formula_write_fields(struct text *out, const struct query *query, struct joined_item joined)
{
    struct string_list written = {0};
    struct error error;
    text_add(out, "{");
    for (uint32_t source = 0; source < query_source_count(query); source++) {
        const struct formula *formula = query_formula(query, source);
        const char *path;
        for (uint32_t i = 0; formula && (path = formula_field(formula, i)); i++) {
            if (string_list_has(&written, path))
                continue;
            text_add(out, written.count ? "," : "");
            json_write_string(out, path);
            text_add(out, ":");
            write_field_value(out, joined_metadata_for(joined, path), path);
            out->failed |= !string_list_add(&written, path, strlen(path), &error);
        }
    }
    text_add(out, "}");
    string_list_free(&written);
}
