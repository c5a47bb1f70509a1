/* Fails the Nth allocation, and the Nth call that writes, for every N of a small run. The linker
 * sends the project's calls to the wrappers below. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "catalog/checkpoint/checkpointer.h"
#include "catalog/checkpoint/save.h"
#include "http/api/api.h"
#include "tests/unit/fixture.h"
#include "tests/unit/lone_index.h"
#include "tests/unit/testing.h"

struct fuse {
    atomic_long left; /* calls until one fails; negative once it has, or if it is not set */
};

static struct fuse allocations = {-1}, writes = {-1};

static bool blows(struct fuse *fuse, int cause)
{
    if (fuse->left < 0 || atomic_fetch_sub(&fuse->left, 1) != 0)
        return false;
    errno = cause;
    return true;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,bugprone-macro-parentheses,misc-use-internal-linkage) */
#define WRAP(fuse, cause, failure, type, name, parameters, arguments)   \
    type __real_##name parameters;                                      \
    type __wrap_##name parameters;                                      \
    type __wrap_##name parameters                                       \
    {                                                                   \
        return blows(&fuse, cause) ? failure : __real_##name arguments; \
    }
WRAP(allocations, ENOMEM, NULL, void *, malloc, (size_t a), (a))
WRAP(allocations, ENOMEM, NULL, void *, calloc, (size_t a, size_t b), (a, b))
WRAP(allocations, ENOMEM, NULL, void *, realloc, (void *a, size_t b), (a, b))
WRAP(allocations, ENOMEM, NULL, void *, aligned_alloc, (size_t a, size_t b), (a, b))
WRAP(allocations, ENOMEM, NULL, char *, strndup, (const char *a, size_t b), (a, b))
WRAP(allocations, ENOMEM, -1, int, mprotect, (void *a, size_t b, int c), (a, b, c))
WRAP(allocations, ENOMEM, MAP_FAILED, void *, mmap,
     (void *a, size_t b, int c, int d, int e, off_t f), (a, b, c, d, e, f))
WRAP(writes, ENOSPC, -1, ssize_t, write, (int a, const void *b, size_t c), (a, b, c))
WRAP(writes, ENOSPC, -1, int, openat, (int a, const char *b, int c, mode_t d), (a, b, c, d))
WRAP(writes, ENOSPC, -1, int, renameat, (int a, const char *b, int c, const char *d), (a, b, c, d))
WRAP(writes, EIO, -1, int, fsync, (int a), (a))
/* NOLINTEND(bugprone-reserved-identifier,bugprone-macro-parentheses,misc-use-internal-linkage) */

static char folder[] = "/tmp/shelflife-test-XXXXXX";

static size_t empty_folder(const char *pattern)
{
    size_t matches = 0;
    DIR *listing = opendir(folder);
    int descriptor = listing ? dirfd(listing) : -1;
    require(descriptor >= 0, "cannot list %s", folder);
    for (const struct dirent *file; (file = readdir(listing));) {
        matches += strstr(file->d_name, pattern) != NULL;
        unlinkat(descriptor, file->d_name, 0);
    }
    closedir(listing);
    return matches;
}

/* A step may fail for lack of memory, once, and must then work when it is tried again. */
#define retry(call)                       \
    for (int tries = 0; !(call); tries++) \
    require(tries == 0 && error.code == ERROR_OUT_OF_MEMORY, "%s: %s", #call, error.message)

struct run {
    struct index *index;
    struct catalog *catalog;
    struct index_handle handle;
    struct api api;
    struct decoder decoder;
};

static void start(struct run *run)
{
    struct error error;
    struct index_settings settings = {
        .catalog = {.graph = {2, METRIC_L2, "auto"}, .ordering_window = DAY},
        .topics = &fixture_topics,
        .data_dir = folder};
    *run = (struct run){.api.handle = &run->handle, .decoder.shape = {2, METRIC_L2}};
    retry(run->index = index_open(settings, &error));
    run->catalog = index_catalog(run->index);
    run->handle = INDEX_HANDLE(run->index);
    struct progress *progress = catalog_progress(run->catalog);
    if (!progress_summary(progress)->partitions)
        retry(progress_add(progress, "ads", 0, &(uint32_t){0}, &error));
    progress_declare_ready(progress);
}

static void stop(struct run *run)
{
    index_close(run->index);
    decoder_release(&run->decoder);
}

static const char *const events[] = {
    "{\"id\":\"a\",\"vector\":[1,0],\"metadata\":{\"x\":1}}",
    "{\"id\":\"b\",\"vector\":[2,0],\"version\":2}",
    "{\"id\":\"twin\",\"vector\":[2,0]}",
    "{\"id\":\"gone\",\"vector\":[3,0]}",
    "{\"op\":\"update\",\"id\":\"a\",\"metadata\":{\"y\":[2]}}",
    "{\"op\":\"expire\",\"id\":\"gone\"}",
    "{\"op\":\"update\",\"id\":\"b\",\"vector\":[4,0],\"version\":3}",
    "{\"op\":\"expire\",\"id\":\"b\",\"version\":1}",
    "{\"id\":\"later\",\"vector\":[5,0],\"starts_at\":\"2099-01-01\"}",
    "{\"op\":\"update\",\"id\":\"a\",\"metadata\":{\"x\":null}}",
};

#define ANSWER                                                            \
    "{\"results\":[{\"id\":\"a\",\"score\":-1,\"metadata\":{\"y\":[2]}}," \
    "{\"id\":\"twin\",\"score\":-2,\"metadata\":{}},{\"id\":\"b\",\"score\":-4,\"metadata\":{}}]"

static int64_t offset_of(struct run *run)
{
    return progress_get(catalog_progress(run->catalog), 0)->offset;
}

static void consume_until(struct run *run, int64_t end)
{
    struct catalog *catalog = run->catalog;
    struct error error;
    for (int64_t offset = offset_of(run); offset < end; offset++) {
        struct record record = {.value = events[offset], .value_length = strlen(events[offset])};
        struct event event;
        retry(decode_event(&run->decoder, record, &event, &error));
        event.timestamp = FIXTURE_START;
        retry(catalog_apply(catalog, &event, FIXTURE_START, &error));
        progress_advance(catalog_progress(catalog), 0, offset + 1, FIXTURE_START);
        catalog_maintain(catalog, FIXTURE_START, HOUR);
        catalog_publish(catalog);
        retry(catalog_check(catalog, &error));
    }
    catalog_publish(catalog);
}

static void expect_answer(struct session *session, const char *query, const char *start_of_answer)
{
    struct call call = {.status = 503};
    for (int tries = 0; call.status == 503 && tries < 2; tries++) {
        call_release(&call);
        call = (struct call){.method = "POST", .path = "/v1/search"};
        text_printf(&call.body,
                    "{\"vector\":[0,0],\"exclude\":[\"later\"],\"filter\":{\"x\":{\"$ne\":1}},%s}",
                    query);
        api_answer(session, &call);
    }
    assert_int_equal(call.status, 200);
    assert_true(call.reply.length > strlen(start_of_answer));
    assert_memory_equal(call.reply.bytes, start_of_answer, strlen(start_of_answer));
    call_release(&call);
}

static void expect_the_whole_log(struct run *run)
{
    struct error error;
    struct session *session;
    consume_until(run, COUNT_OF(events));
    retry(session = session_open(&run->api, &error));
    expect_answer(session, "\"include_metadata\":true,\"group_by\":{\"field\":\"y\"}", ANSWER);
    expect_answer(session,
                  "\"fields\":[\"y\"],\"group_by\":[{\"field\":\"y\"},{\"field\":\"z\"}],"
                  "\"diversity\":{\"max_similarity\":1},"
                  "\"sources\":[{},{\"filter\":{},\"rank\":\"similarity + coalesce(y, 0)\"}]",
                  "{\"results\":[{\"id\":\"a\",\"score\":-1,\"source\":0,\"metadata\":{\"y\":[2]}},"
                  "{\"id\":\"twin\",\"score\":-2,\"similarity\":-2,\"source\":1,\"metadata\":{}},");
    session_close(session);
}

/* The second checkpoint is under way while events are applied. */
static void live_and_restart(void)
{
    struct run run;
    start(&run);
    consume_until(&run, 3);
    index_save(run.index);
    consume_until(&run, 5);
    struct error error;
    if (save_begin(run.catalog, &fixture_topics, FIXTURE_START, &error)) {
        struct text text = {0};
        consume_until(&run, 8);
        save_more(run.catalog, &text, SIZE_MAX, &(bool){false}, &error);
        save_end(run.catalog);
        text_free(&text);
    }
    index_save(run.index);
    expect_the_whole_log(&run);
    stop(&run);

    start(&run);
    assert_true(offset_of(&run) >= 3);
    expect_the_whole_log(&run);
    stop(&run);
    assert_int_equal(empty_folder("damaged"), 0);
}

TEST(any_allocation_may_fail)
{
    long n = 0;
    for (bool failed = true; failed; n++) {
        allocations.left = n;
        live_and_restart();
        failed = atomic_exchange(&allocations.left, -1) < 0;
    }
    print_message("%ld allocations\n", n);
    assert_true(n > 300);
}

TEST(any_write_may_fail)
{
    long n = 0;
    for (bool failed = true; failed; n++) {
        struct run run;
        start(&run);
        for (int64_t end = 2; end <= 4; end += 2) {
            consume_until(&run, end);
            assert_true(index_save(run.index));
        }
        consume_until(&run, 6);
        writes.left = n;
        bool written = index_save(run.index);
        failed = atomic_exchange(&writes.left, -1) < 0;
        assert_int_equal(written, !failed);
        assert_int_equal(counter_read(&catalog_counters(run.catalog)->checkpoint.failures), failed);
        expect_the_whole_log(&run);
        stop(&run);

        start(&run);
        assert_true(offset_of(&run) == 6 || (failed && offset_of(&run) == 4));
        expect_the_whole_log(&run);
        stop(&run);
        assert_int_equal(empty_folder("damaged"), 0);
    }
    assert_true(n > 9);
}

/* Opening a FIFO hangs, as a lost disk would, until its other end is opened. */
TEST(a_disk_that_hangs_fails_the_checkpoint)
{
    struct error error;
    struct fixture *fixture = fixture_open(MAX_DIM, METRIC_L2);
    for (uint32_t id = 0; id < 300; id++)
        fixture_activate(fixture, id, numbered_vector(0, MAX_DIM));
    struct checkpointer_settings settings = {data_dir_open(folder, &error), &fixture_topics, 0,
                                             50 * MILLISECOND};
    struct checkpointer *checkpointer = checkpointer_start(settings, fixture->catalog, &error);
    char partial[64];
    snprintf(partial, sizeof partial, "%s/checkpoint.partial", folder);
    assert_int_equal(mkfifo(partial, 0600), 0);
    checkpointer_request(checkpointer);
    for (int64_t wait; (wait = checkpointer_work(checkpointer, MILLISECOND)) != TIME_NEVER;)
        clock_sleep(wait);
    assert_int_equal(counter_read(&catalog_counters(fixture->catalog)->checkpoint.failures), 1);

    int other_end = open(partial, O_RDONLY);
    assert_true(checkpointer_write_now(checkpointer));
    close(other_end);
    checkpointer_stop(checkpointer);
    data_dir_close(settings.data_dir);
    fixture_close(fixture);
    empty_folder("");
}

TEST(a_checkpoint_that_cannot_be_read_is_not_set_aside)
{
    struct error error;
    char newest[64];
    snprintf(newest, sizeof newest, "%s/checkpoint", folder);
    assert_int_equal(mkdir(newest, 0700), 0);
    struct data_dir *data_dir = data_dir_open(folder, &error);
    assert_null(data_dir_recover(data_dir, (struct load_settings){0}, &error));
    assert_contains(error.message, "cannot read it");
    assert_int_equal(rmdir(newest), 0);
    data_dir_close(data_dir);
    empty_folder("");
}

static void *allocate(size_t size)
{
    return malloc(size);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_allocation_may_fail),
        cmocka_unit_test(any_write_may_fail),
        cmocka_unit_test(a_disk_that_hangs_fails_the_checkpoint),
        cmocka_unit_test(a_checkpoint_that_cannot_be_read_is_not_set_aside),
    };
    log_set_level(LOG_LEVEL_ERROR);
    cJSON_InitHooks(&(cJSON_Hooks){allocate, free});
    int failures = mkdtemp(folder) ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
    rmdir(folder);
    return failures;
}
