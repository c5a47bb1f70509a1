/* Two indexes of different dimensions behind one handle, and swaps under concurrent requests. */
#include "base/log.h"
#include "base/thread.h"
#include "http/api/after.h"
#include "tests/unit/fixture.h"
#include "tests/unit/lone_index.h"
#include "tests/unit/testing.h"

enum { CLIENTS = 3, SWAPS = 40 };

#define AFTER(offset)                                                         \
    "\"after\":[{\"topic\":\"ads\",\"partition\":0,\"offset\":" #offset "}]," \
    "\"timeout_ms\":30000"

static void advance_to(struct index *index, int64_t offset)
{
    struct catalog *catalog = index_catalog(index);
    progress_advance(catalog_progress(catalog), 0, offset, TIME_ALWAYS);
    catalog_publish(catalog);
}

/* It is ready, and its one item is named after its dimension: "2" or "3". */
static struct index *open_index(size_t dim)
{
    struct error error;
    struct index_settings settings = {.catalog.graph = {dim, METRIC_L2, "auto"},
                                      .topics = &fixture_topics};
    struct index *index = index_open(settings, &error);
    assert_ok(index);
    struct catalog *catalog = index_catalog(index);
    assert_ok(progress_add(catalog_progress(catalog), "ads", 0, &(uint32_t){0}, &error));
    progress_declare_ready(catalog_progress(catalog));
    struct event event = fixture_event(OP_ACTIVATE, (uint32_t)dim, (float[]){1, 2, 3});
    assert_ok(catalog_apply(catalog, &event, clock_wall(), &error));
    advance_to(index, 1);
    return index;
}

/* Returns the index that the handle had. */
static struct index *swap_index(struct index_handle *handle, struct index *index)
{
    struct index *old = handle->table.indexes[0];
    struct index_table table = index_table_of(index);
    handle_publish(handle, &table);
    return old;
}

static struct call search(const char *body)
{
    struct call call = {.method = "POST", .path = "/v1/search", .began_at = clock_steady()};
    text_add(&call.body, body);
    return call;
}

static bool replied(const struct call *call, unsigned status, const char *part)
{
    return call->status == status &&
           memmem(call->reply.bytes, call->reply.length, part, strlen(part));
}

struct client_thread {
    struct thread thread;
    struct api *api;
    atomic_uint found, refused, wrong;
    atomic_bool stopping;
};

/* A vector of two dimensions finds the item of the one index, and is refused by the other. */
static void *ask_until_stopped(void *argument)
{
    struct client_thread *client = argument;
    struct error error;
    struct session *session = session_open(client->api, &error);
    while (session && !client->stopping) {
        struct call call = search("{\"vector\":[1,2]}");
        api_answer(session, &call);
        if (replied(&call, 200, "{\"id\":\"2\",\"score\":0}"))
            client->found++;
        else if (replied(&call, 400, "wrong_dimension"))
            client->refused++;
        else
            client->wrong++;
        call_release(&call);
    }
    session_close(session);
    return NULL;
}

TEST(each_request_is_answered_by_one_index_while_they_are_swapped)
{
    struct error error;
    struct index_handle handle = INDEX_HANDLE(open_index(2));
    struct api api = {.handle = &handle};
    struct client_thread clients[CLIENTS] = {0};
    for (size_t i = 0; i < CLIENTS; i++) {
        clients[i].api = &api;
        assert_ok(
            thread_start(&clients[i].thread, "client", ask_until_stopped, &clients[i], &error));
    }

    for (size_t swap = 0; swap < SWAPS; swap++) {
        size_t dim = swap % 2 ? 2 : 3;
        struct index *old = swap_index(&handle, open_index(dim));
        while (index_is_taken(old))
            clock_sleep(MILLISECOND);
        index_close(old);

        /* The clients take turns to show that they have reached the new index. */
        struct client_thread *client = &clients[swap % CLIENTS];
        const atomic_uint *answers = dim == 2 ? &client->found : &client->refused;
        unsigned before = *answers;
        while (*answers == before && !client->wrong)
            clock_sleep(MILLISECOND);
    }

    for (size_t i = 0; i < CLIENTS; i++) {
        clients[i].stopping = true;
        thread_join(&clients[i].thread);
    }
    for (size_t i = 0; i < CLIENTS; i++)
        assert_int_equal(clients[i].wrong, 0);
    index_close(handle.table.indexes[0]);
}

struct waiting_call {
    struct call call;
    atomic_bool woken;
};

static void wake(struct call *call)
{
    ((struct waiting_call *)call)->woken = true;
}

static void park_search(struct session *session, struct waiting_call *waiting, const char *body)
{
    waiting->call = search(body);
    waiting->call.wake = wake;
    api_answer(session, &waiting->call);
    require(waiting->call.park, "answered at once, with status %u", waiting->call.status);
    waiting->call.park(&waiting->call);
}

static void expect_result(struct session *session, struct waiting_call *waiting, const char *result)
{
    while (!waiting->woken)
        clock_sleep(MILLISECOND);
    assert_true(clock_steady() - waiting->call.began_at < 30 * SECOND);
    api_answer(session, &waiting->call);
    assert_true(replied(&waiting->call, 200, result));
    call_release(&waiting->call);
}

TEST(a_parked_call_keeps_its_index_and_waits_for_that_one)
{
    struct error error;
    struct index *old = open_index(2), *fresh = open_index(3);
    struct index_handle handle = INDEX_HANDLE(old);
    struct api api = {.handle = &handle, .offset_waiter = offset_waiter_start(&error)};
    struct session *session = session_open(&api, &error);
    assert_ok(api.offset_waiter && session);

    struct waiting_call on_old = {0}, on_fresh = {0};
    park_search(session, &on_old, "{\"vector\":[1,2]," AFTER(5) "}");
    assert_ptr_equal(swap_index(&handle, fresh), old);
    park_search(session, &on_fresh, "{\"vector\":[1,2,3]," AFTER(5) "}");

    advance_to(fresh, 6);
    expect_result(session, &on_fresh, "\"id\":\"3\"");
    assert_false(on_old.woken);
    assert_true(index_is_taken(old));

    advance_to(old, 6);
    expect_result(session, &on_old, "\"id\":\"2\"");
    assert_false(index_is_taken(old));
    index_close(old);

    session_close(session);
    offset_waiter_destroy(api.offset_waiter);
    index_close(fresh);
}

struct loan {
    struct index *index;
    struct reader *reader;
};

static void *return_reader(void *argument)
{
    const struct loan *loan = argument;
    index_return_reader(loan->index, loan->reader);
    return NULL;
}

TEST(a_thread_gets_the_reader_that_it_returned_last)
{
    struct error error;
    struct index *index = open_index(2);
    struct reader *readers[3];
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        assert_ok(readers[i] = index_borrow_reader(index, &error));
    index_return_reader(index, readers[0]);
    index_return_reader(index, readers[1]);
    struct thread other = {0};
    struct loan loan = {index, readers[2]};
    assert_ok(thread_start(&other, "other", return_reader, &loan, &error));
    thread_join(&other);

    assert_ptr_equal(index_borrow_reader(index, &error), readers[1]);
    assert_ptr_equal(index_borrow_reader(index, &error), readers[0]);
    assert_ptr_equal(index_borrow_reader(index, &error), readers[2]);
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        index_return_reader(index, readers[i]);
    index_close(index);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_request_is_answered_by_one_index_while_they_are_swapped),
        cmocka_unit_test(a_parked_call_keeps_its_index_and_waits_for_that_one),
        cmocka_unit_test(a_thread_gets_the_reader_that_it_returned_last),
    };
    log_set_level(LOG_LEVEL_ERROR);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
