/* Request bodies with a Content-Encoding. Private to http/. */
#pragma once

#include "http/api/api.h"

/* Replaces the call's body by what it stands for, which must be within the limit too. */
bool decompress_body(struct call *call, struct error *error);
