/* The console's files and the OpenAPI file, which are part of the binary. */
#include <string.h>

#include "http/api/handlers.h"

/* The console runs nothing that it did not come with, and cannot turn text into markup. */
#define CONTENT_POLICY                                                                  \
    "default-src 'self'; base-uri 'none'; frame-ancestors 'none'; form-action 'none'; " \
    "require-trusted-types-for 'script'"

static const unsigned char console_html[] = {
#embed "console.html" suffix(, 0)
};
static const unsigned char console_css[] = {
#embed "console.css" suffix(, 0)
};
static const unsigned char console_js[] = {
#embed "console.js" suffix(, 0)
};
static const unsigned char openapi_json[] = {
#embed "../api/openapi.json" suffix(, 0)
};

static const unsigned char advice_js[] = {
#embed "modules/advice.js" suffix(, 0)
};
static const unsigned char api_js[] = {
#embed "modules/api.js" suffix(, 0)
};
static const unsigned char cards_js[] = {
#embed "modules/cards.js" suffix(, 0)
};
static const unsigned char charts_js[] = {
#embed "modules/charts.js" suffix(, 0)
};
static const unsigned char contact_js[] = {
#embed "modules/contact.js" suffix(, 0)
};
static const unsigned char dom_js[] = {
#embed "modules/dom.js" suffix(, 0)
};
static const unsigned char explanation_js[] = {
#embed "modules/explanation.js" suffix(, 0)
};
static const unsigned char form_js[] = {
#embed "modules/form.js" suffix(, 0)
};
static const unsigned char item_js[] = {
#embed "modules/item.js" suffix(, 0)
};
static const unsigned char json_js[] = {
#embed "modules/json.js" suffix(, 0)
};
static const unsigned char loose_json_js[] = {
#embed "modules/loose_json.js" suffix(, 0)
};
static const unsigned char query_js[] = {
#embed "modules/query.js" suffix(, 0)
};
static const unsigned char results_js[] = {
#embed "modules/results.js" suffix(, 0)
};
static const unsigned char status_js[] = {
#embed "modules/status.js" suffix(, 0)
};
static const unsigned char unlock_js[] = {
#embed "modules/unlock.js" suffix(, 0)
};

static const struct {
    const char *name;
    const unsigned char *contents;
} modules[] = {
    {"advice.js", advice_js},
    {"api.js", api_js},
    {"cards.js", cards_js},
    {"charts.js", charts_js},
    {"contact.js", contact_js},
    {"dom.js", dom_js},
    {"explanation.js", explanation_js},
    {"form.js", form_js},
    {"item.js", item_js},
    {"json.js", json_js},
    {"loose_json.js", loose_json_js},
    {"query.js", query_js},
    {"results.js", results_js},
    {"status.js", status_js},
    {"unlock.js", unlock_js},
};

static const char html_type[] = "text/html; charset=utf-8";
static const char script_type[] = "text/javascript; charset=utf-8";

static bool send_asset(struct call *call, const unsigned char *contents, const char *type)
{
    call->content_type = type;
    text_add(&call->reply, (const char *)contents);
    return true;
}

bool answer_console(struct session *, struct call *call, struct error *)
{
    call->content_policy = CONTENT_POLICY "; img-src data:";
    return send_asset(call, console_html, html_type);
}

/* This is the same page, but only here may it load the pictures that items name. */
bool answer_pictures(struct session *, struct call *call, struct error *)
{
    call->content_policy = CONTENT_POLICY "; img-src data: http: https:";
    return send_asset(call, console_html, html_type);
}

bool answer_style(struct session *, struct call *call, struct error *)
{
    return send_asset(call, console_css, "text/css; charset=utf-8");
}

bool answer_script(struct session *, struct call *call, struct error *)
{
    return send_asset(call, console_js, script_type);
}

bool answer_module(struct session *, struct call *call, struct error *error)
{
    const char *name = call->path + strlen(MODULE_PATH);
    for (size_t i = 0; i < COUNT_OF(modules); i++)
        if (strcmp(name, modules[i].name) == 0)
            return send_asset(call, modules[i].contents, script_type);
    return FAIL(error, ERROR_NOT_FOUND, "the console has no module %.100s", name);
}

bool answer_openapi(struct session *, struct call *call, struct error *)
{
    return send_asset(call, openapi_json, "application/json");
}
