/* The files in assets/, which the assembler puts into the binary. */
#include "http/api/handlers.h"

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define EMBED(name, file)                                                                    \
    __asm__(".pushsection .rodata\n" #name ": .incbin \"" SOURCE_FOLDER "/http/" file "\"\n" \
            ".byte 0\n.popsection");                                                         \
    extern const char name[] __attribute__((visibility("hidden")))
/* NOLINTEND(bugprone-macro-parentheses) */

EMBED(console_html, "console/console.html");
EMBED(console_css, "console/console.css");
EMBED(console_js, "console/console.js");
EMBED(openapi_json, "api/openapi.json");

static bool send_asset(struct call *call, const char *contents, const char *type)
{
    call->content_type = type;
    text_add(&call->reply, contents);
    return true;
}

bool answer_console(struct session *session, struct call *call, struct error *error)
{
    (void)session, (void)error;
    return send_asset(call, console_html, "text/html; charset=utf-8");
}

bool answer_style(struct session *session, struct call *call, struct error *error)
{
    (void)session, (void)error;
    return send_asset(call, console_css, "text/css; charset=utf-8");
}

bool answer_script(struct session *session, struct call *call, struct error *error)
{
    (void)session, (void)error;
    return send_asset(call, console_js, "text/javascript; charset=utf-8");
}

bool answer_openapi(struct session *session, struct call *call, struct error *error)
{
    (void)session, (void)error;
    return send_asset(call, openapi_json, "application/json");
}
