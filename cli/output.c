#include "cli/output.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

bool print_text(struct text *text, struct error *error)
{
    bool ok = text->failed
                  ? FAIL_MEMORY(error)
                  : (fwrite(text->bytes, 1, text->length, stdout) == text->length &&
                     fflush(stdout) == 0) ||
                        FAIL(error, ERROR_SYSTEM, "cannot write the output: %s", strerror(errno));
    text_free(text);
    return ok;
}
