#include <math.h>
#include <stdio.h>

#include "base/base64.h"
#include "base/json/number.h"
#include "base/json/write.h"
#include "base/random.h"
#include "tests/unit/testing.h"

/* Parses from an allocation of the exact size, with no NUL after it, and writes the value again.
 * Gives the error's message if it is refused. */
static const char *rewrite(const char *text, size_t length)
{
    static char result[1024];
    struct json json = {0};
    struct text out = {0};
    struct error error;
    char *exact = malloc(length + !length);
    require(exact, "out of memory");
    memcpy(exact, text, length);
    if (json_parse(&json, exact, length, &error))
        json_write_node(&out, json.root);
    else
        text_printf(&out, "refused: %s", error.message);
    snprintf(result, sizeof result, "%.*s", (int)out.length, out.bytes);
    json_free(&json);
    text_free(&out);
    free(exact);
    return result;
}

#define REWRITE(literal) rewrite(literal, sizeof(literal) - 1)

TEST(values_come_back_as_they_were_sent)
{
    static const char *const same[] = {
        "{}",
        "[]",
        "0",
        "-0.0",
        "\"\"",
        "[[1,2],[3],[],4]",
        "[1,\"a\",2]",
        "1E+400",
        "{\"a\":9007199254740993,\"b\":18446744073709551615,\"c\":0.1}",
        "[true,false,null]",
        "\"a\\u0000b\"",
        "{\"\\u0000\":\"\\\"\\\\\\n\\u001f\"}",
        "\"żółć 😀\"",
    };
    for (size_t i = 0; i < COUNT_OF(same); i++)
        assert_string_equal(rewrite(same[i], strlen(same[i])), same[i]);
    assert_string_equal(REWRITE(" { \"a\" :\r\n[ 1 ,\t2 ] } \n"), "{\"a\":[1,2]}");
    assert_string_equal(REWRITE("\"\\ud83d\\ude00\\/\""), "\"😀/\"");
    assert_string_equal(REWRITE("[NaN,[1,-Infinity]]"), "[null,[1,null]]");
}

TEST(marks_and_utf16_give_the_same_value)
{
    assert_string_equal(REWRITE("\xef\xbb\xbf[1]"), "[1]");
    assert_string_equal(REWRITE("\xff\xfe\"\0\xe9\0\"\0"), "\"é\"");
    assert_string_equal(REWRITE("\xfe\xff\0\"\0\xe9\0\""), "\"é\"");
    assert_string_equal(REWRITE("{\0}\0"), "{}");
}

TEST(what_is_not_json_is_refused)
{
    static const char *const bad[] = {
        "",
        " ",
        "{",
        "[1,2",
        "[1,]",
        "[,1]",
        "[1 2]",
        "{\"a\":1,}",
        "{\"a\" 1}",
        "{1:2}",
        "{} x",
        "{}{}",
        "01",
        "[01]",
        "1.",
        ".5",
        "+1",
        "1e",
        "-",
        "0x10",
        "[1]]",
        "[1}",
        "tru",
        "nulll",
        "'a'",
        "\"a",
        "\"a\\",
        "\"\\x\"",
        "\"\\uZZZZ\"",
        "\"\\u12\"",
        "\"\\ud800\"",
        "\"a\nb\"",
        "\"\xff\"",
        "\"\xc0\x80\"",
        "\"\xed\xa0\x80\"",
        "\"\xe2\x82\"",
        "[1][2]",
        "1 2",
        "\x01[]",
    };
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        require(strstr(rewrite(bad[i], strlen(bad[i])), "refused: not valid JSON"), "took %s",
                bad[i]);
    assert_contains(REWRITE("{}\0"), "unexpected character at byte 3");
}

TEST(every_prefix_of_a_document_is_refused)
{
    const char *whole = "{\"id\":\"a\\u00e9é\",\"vector\":[0.123456789012,-1e-3],\"on\":true}";
    for (size_t length = 0; length < strlen(whole); length++)
        assert_contains(rewrite(whole, length), "refused");
}

TEST(nesting_is_limited_to_32)
{
    char text[2 * (MAX_NESTING + 1) + 1];
    memset(text, '[', MAX_NESTING + 1);
    text[MAX_NESTING + 1] = '1';
    memset(text + MAX_NESTING + 2, ']', MAX_NESTING + 1);
    assert_int_equal(rewrite(text + 1, sizeof text - 2)[0], '[');
    assert_contains(rewrite(text, sizeof text), "limit of 32");
}

static float scan(const char *text)
{
    double value = 0;
    const char *end = text + strlen(text);
    require(number_scan(text, end, &value) == end, "cannot read %s", text);
    return (float)value;
}

TEST(every_float_survives_printing_and_reading)
{
    uint64_t random = 7;
    for (int i = 0; i < 100000; i++) {
        uint32_t bits = (uint32_t)random_next(&random);
        float value = random_signed(&random);
        if (i % 2)
            memcpy(&value, &bits, sizeof value);
        if (!isfinite(value))
            continue;
        char ours[NUMBER_SIZE + 1] = {0}, long_form[64];
        number_format(value, ours);
        snprintf(long_form, sizeof long_form, "%.*g", 9 + i % 20, value);
        require(strtof(ours, NULL) == value, "%s is not %a", ours, value);
        require(scan(ours) == value && scan(long_form) == value, "misread %s", long_form);
    }
}

/* Exactly as long as it says, so that a sanitizer sees a read past the end. */
static void compare_in_a_list(const char *number, size_t more)
{
    size_t length = strlen(number), size = length + more, count = 1;
    char *list = malloc(size + 1);
    assert_non_null(list);
    for (size_t i = 0; i < size; i++)
        list[i + 1] = (char)(i < length ? number[i] : ",7"[(i - length) % 2]);
    double alone = 0;
    float listed = 0;
    const char *start = list + 1, *end = number_scan(start, start + size, &alone);
    require(number_scan_run(start, start + size, &listed, &count) == end, "%s ends amiss", number);
    /* These differ only halfway between two floats, where a double's last place decides. */
    bool same = listed == (float)(alone * (1 - 1e-15)) || listed == (float)(alone * (1 + 1e-15));
    require(!end || (same && !signbit(listed) == !signbit(alone)),
            "%s is %a in a list, and %a alone", number, listed, alone);
    free(list);
}

TEST(a_number_in_a_list_reads_as_it_does_alone)
{
    uint64_t random = 8;
    for (int i = 0; i < 300000; i++) {
        char number[64];
        int length = snprintf(number, sizeof number, "%.*f", (int)random_below(&random, 30),
                              random_signed(&random) * pow(10, random_below(&random, 22) - 10.0));
        if (i % 2)
            number[random_below(&random, (uint32_t)length)] =
                "-.e0, +/:]\xb0"[random_below(&random, 11)];
        compare_in_a_list(number, random_below(&random, 48));
    }
}

TEST(numbers_are_short_and_extremes_are_right)
{
    char text[NUMBER_SIZE];
    assert_int_equal(number_format(0.1F, text), 3);
    assert_memory_equal(text, "0.1", 3);
    assert_int_equal(number_format(-250, text), 4);
    assert_memory_equal(text, "-250", 4);
    assert_true(scan("1.0E-4") == 1e-4F);
    assert_true(scan("0e999999999999") == 0 && scan("1e-999") == 0);
    assert_true(isinf(scan("1e39")) && isinf(scan("1e999")));
    assert_true(scan("0.000000000000000000000000000001e30") == 1);
}

TEST(broken_utf8_is_written_as_valid_json)
{
    struct text out = {0};
    json_write_bytes(&out, "a\xff\0\xc3", 4);
    text_append(&out, "", 1);
    assert_string_equal(out.bytes, "\"a\\ufffd\\u0000\\ufffd\"");
    text_free(&out);
}

/* Past sixteen characters there is a fast path, which anything unusual must leave at any place. */
TEST(base64_decodes_alike_at_any_length_and_wherever_it_is_unusual)
{
    uint8_t bytes[100], decoded[100];
    uint64_t random = 1;
    for (size_t size = 1, found; size <= sizeof bytes; size++) {
        struct text text = {0};
        for (size_t i = 0; i < size; i++)
            bytes[i] = (uint8_t)random_below(&random, 256);
        base64_encode(&text, bytes, size);
        for (size_t at = 0; at < size * 4 / 3; at++) {
            char changed[160];
            snprintf(changed, sizeof changed, "%.*s\n%.*s", (int)at, text.bytes,
                     (int)(text.length - at), text.bytes + at);
            if (size % 2 && strchr(changed, '/'))
                *strchr(changed, '/') = '_';
            assert_true(base64_decode(changed, decoded, size, &found) && found == size);
            assert_memory_equal(decoded, bytes, size);
            changed[at] = "@[`{:*,.\x80"[(at + size) % 9];
            assert_false(base64_decode(changed, decoded, size, &found));
        }
        text_free(&text);
    }
}

TEST(long_strings_are_read_like_short_ones)
{
    static const char *const endings[] = {"", "\\n", "\\\"", "é"};
    struct json json = {0};
    struct error error;
    for (int length = 60; length < 90; length++) {
        struct text text = {0}, written = {0};
        const char *ending = endings[length % 4];
        text_printf(&text, "{\"%0*d\":[\"%0*d%s\",2,\"%0*d\",[3]]}", length, 1, length, 5, ending,
                    length, 7);
        assert_ok(json_parse(&json, text.bytes, text.length, &error));
        json_write_node(&written, json.root);
        assert_int_equal(written.length, text.length);
        assert_memory_equal(written.bytes, text.bytes, text.length);
        text.bytes[2 * length] = '\t';
        assert_false(json_parse(&json, text.bytes, text.length, &error));
        text_free(&text);
        text_free(&written);
    }
    json_free(&json);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(base64_decodes_alike_at_any_length_and_wherever_it_is_unusual),
        cmocka_unit_test(long_strings_are_read_like_short_ones),
        cmocka_unit_test(values_come_back_as_they_were_sent),
        cmocka_unit_test(marks_and_utf16_give_the_same_value),
        cmocka_unit_test(what_is_not_json_is_refused),
        cmocka_unit_test(every_prefix_of_a_document_is_refused),
        cmocka_unit_test(nesting_is_limited_to_32),
        cmocka_unit_test(every_float_survives_printing_and_reading),
        cmocka_unit_test(a_number_in_a_list_reads_as_it_does_alone),
        cmocka_unit_test(numbers_are_short_and_extremes_are_right),
        cmocka_unit_test(broken_utf8_is_written_as_valid_json),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
