#include <stdio.h>

#include "base/log.h"
#include "base/spelling.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "config/sources.h"
#include "consumer/consumer.h"

enum { EXIT_DONE, EXIT_FAILED, EXIT_USAGE };

static const struct {
    const char *name, *help;
    command *run; /* NULL for inspect */
    bool takes_file;
} commands[] = {
    {"serve", "Consume the topics and answer queries", command_serve},
    {"demo", "Serve a changing catalog from a built-in broker", command_demo},
    {"publish", "Send a FILE of JSON Lines (- for standard input) or .npy to a topic",
     command_publish, true},
    {"route", "Answer the same API from several shards", command_route},
    {"check-config", "Validate the settings and print them, secrets hidden", command_check_config},
    {"inspect", "Verify a checkpoint FILE and print what it holds", NULL},
};

static bool print_help(struct error *error)
{
    struct text text = {0};
    text_add(&text,
             "Shelflife answers top-K vector queries over a catalog that Kafka keeps changing.\n\n"
             "Usage: shelflife COMMAND [FLAG]...\n"
             "       shelflife serve --brokers kafka:9092 --topics ads --dim 128\n"
             "       shelflife --help | --version\n\n"
             "Commands:\n");
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        text_printf(&text, "  %-25s %s\n", commands[i].name, commands[i].help);
    text_add(&text, "\n");
    settings_write_help(&text);
    return print_text(&text, error);
}

static bool print_version(struct error *error)
{
    struct text text = {0};
    text_printf(&text, "shelflife " SHELFLIFE_VERSION " (librdkafka %s)\n",
                consumer_library_version());
    return print_text(&text, error);
}

static bool run_with_settings(command *run, bool takes_file, char *const *flags,
                              struct error *error)
{
    struct settings settings;
    bool ok = settings_init(&settings, error) && settings_load(&settings, flags, takes_file, error);
    if (ok) {
        log_set_level(names_find(log_level_names, settings.log_level));
        log_set_format(names_find(log_format_names, settings.log_format));
        ok = run(&settings, error);
    }
    settings_free(&settings);
    return ok;
}

static bool dispatch(char *const *arguments, struct error *error)
{
    if (!arguments[0])
        return FAIL(error, ERROR_USAGE, "no command given; `shelflife demo` is a good start");
    for (char *const *argument = arguments; *argument; argument++) {
        if (strcmp(*argument, "--help") == 0 || strcmp(*argument, "-h") == 0 ||
            strcmp(arguments[0], "help") == 0)
            return print_help(error);
        if (strcmp(*argument, "--version") == 0)
            return print_version(error);
    }
    struct spelling spelling = {.given = arguments[0]};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        spelling_consider(&spelling, commands[i].name);
        if (spelling.distance == 0)
            return commands[i].run ? run_with_settings(commands[i].run, commands[i].takes_file,
                                                       arguments + 1, error)
                                   : command_inspect(arguments + 1, error);
    }
    if (arguments[0][0] == '-')
        return FAIL(error, ERROR_USAGE, "the command comes first, as in: shelflife serve %s",
                    arguments[0]);
    return FAIL(error, ERROR_USAGE, "unknown command \"%s\"; did you mean %s?", arguments[0],
                spelling.nearest);
}

int main(int argc, char **argv)
{
    struct error error;
    if (dispatch(argv + (argc > 0), &error))
        return EXIT_DONE;
    if (error.code != ERROR_USAGE) {
        log_error("%s", error.message);
        return EXIT_FAILED;
    }
    fprintf(stderr, "shelflife: %s\nSee shelflife --help.\n", error.message);
    return EXIT_USAGE;
}
