/* Whatever loads must be a sound catalog, and stay one under events and queries.
 *
 * After an odd first byte, the input is the file. After an even one it is the contents, which get
 * right checksums, or nothing would ever pass them. */
#include <sys/mman.h>
#include <unistd.h>

#include "catalog/checkpoint/format.h"
#include "catalog/checkpoint/load.h"
#include "tests/fuzz/fuzz.h"

static int file_from(const uint8_t *data, size_t size)
{
    struct error error = {0};
    struct block_writer writer;
    int file = memfd_create("checkpoint", 0);
    if (data[0] % 2)
        insist(write(file, data + 1, size - 1) == (ssize_t)size - 1);
    else
        insist(blocks_begin(&writer, file, FORMAT_MAGIC, FORMAT_VERSION, &error) &&
               blocks_write(&writer, (const char *)data + 1, size - 1, &error) &&
               blocks_end(&writer, &error));
    lseek(file, 0, SEEK_SET);
    return file;
}

/* The ids of the first seed are single letters. */
static void exercise(struct catalog *catalog, int64_t now)
{
    static float vector[MAX_DIM] = {1};
    struct error error;
    struct results results;
    insist(catalog_check(catalog, &error));
    struct reader *reader = reader_open(catalog, &error);
    insist(reader);
    reader_enter(reader, now);
    insist(reader_search(reader, &(struct query){.vector = vector, .k = 5}, &results, &error));
    reader_leave(reader);
    reader_close(reader);

    for (int i = 0; i < 24; i++) {
        struct event event = {.op = (enum op)(i % 5 % OPS),
                              .id = {1, {(char)('a' + i % 12)}},
                              .metadata = {"k\0001", 4},
                              .has_version = i % 4 == 0,
                              .starts_at = TIME_ALWAYS,
                              .expires_at = TIME_NEVER,
                              .timestamp = now};
        event.vector = event.op == OP_ACTIVATE ? vector : NULL;
        insist(catalog_apply(catalog, &event, now, &error) || error.code < ERROR_REJECT_CODES);
    }
    maintain(catalog, now + DAY);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    struct error error;
    struct checkpoint_facts facts = {0};
    int file = file_from(data, size);
    struct catalog *catalog =
        catalog_load(file, (struct load_settings){.catalog.graph.kernels = "auto"}, &facts, &error);
    close(file);
    insist(catalog || error.code == ERROR_DAMAGED || error.code == ERROR_USAGE);
    if (catalog)
        exercise(catalog, facts.written_at);
    catalog_destroy(catalog);
    string_list_free(&facts.topics);
    return 0;
}
