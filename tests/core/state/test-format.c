#include <float.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cmocka.h>

#include "state/format.h"

#define ROUNDS 200

static GString *write_out(GHashTable *sections)
{
    int fd = memfd_create("state", 0);

    assert_true(state_write(fd, sections));
    GString *text = g_string_set_size(g_string_new(NULL), (gsize)lseek(fd, 0, SEEK_CUR));
    assert_int_equal(pread(fd, text->str, text->len, 0), text->len);
    close(fd);
    return text;
}

static Parsed read_back(const char *bytes, gsize length)
{
    int fd = memfd_create("state", 0);
    Parsed parsed;

    assert_int_equal(pwrite(fd, bytes, length, 0), length);
    assert_true(state_parse(fd, &parsed, NULL));
    close(fd);
    return parsed;
}

static Section *add_section(GHashTable *sections, const char *name)
{
    Section *section = section_new(name);

    g_hash_table_insert(sections, g_strdup(name), section);
    return section;
}

static const char *lines_of(const Parsed *parsed, const char *name)
{
    const Section *section = g_hash_table_lookup(parsed->sections, name);

    return section ? section->lines->str : "";
}

static void values_are_spelled_as_documented(void **state)
{
    const struct preload_value values[] = {VALUE_APP(7),     VALUE_FILE(12),
                                           VALUE_NUMBER(42), VALUE_NUMBER(-0.5),
                                           VALUE_TEXT(""),   VALUE_TEXT("a b\t#%\n\xff")};
    g_autoptr(Section) section = section_new("plugin");

    section_add(section, "tag", values, G_N_ELEMENTS(values));
    assert_string_equal(section->lines->str, "tag\t@7\t&12\t42\t-0.5\t'\t'a%20b%09#%25%0A%FF\n");
}

static void a_finished_draft_reads_like_records_added_at_once(void **state)
{
    const struct preload_value text = VALUE_TEXT("\1");
    g_autoptr(Section) direct = section_new("plugin");
    g_autoptr(Section) draft = section_new("plugin");

    for (guint i = 0; i < 50; i++) {
        const struct preload_value values[] = {VALUE_NUMBER(i / 7.0), VALUE_APP(i),
                                               VALUE_NUMBER(-1e-300 * i)};
        section_add(direct, "numbers", values, G_N_ELEMENTS(values));
        section_draft(draft, "numbers", values, G_N_ELEMENTS(values));
        section_add(direct, "text", &text, 1);
        section_add(draft, "text", &text, 1);
        if (i == 20)
            section_finish(draft);
    }
    section_finish(draft);
    assert_string_equal(draft->lines->str, direct->lines->str);
}

static gboolean accept_all(void *data, const char *tag, const struct preload_value *values,
                           size_t count)
{
    return TRUE;
}

static void malformed_values_are_refused(void **state)
{
    static const char *const bad[] = {"t\t",      "t\tnan", "t\t1e999", "t\t1x",
                                      "t\t@",     "t\t@-1", "t\t'%0",   "t\t&4294967296",
                                      "t\t'a%00", "\t1",    "a/b\t1"};
    char sound[] = "t\t1e3\t@4294967295";

    assert_true(record_decode(sound, accept_all, NULL));
    for (guint i = 0; i < G_N_ELEMENTS(bad); i++) {
        g_autofree char *line = g_strdup(bad[i]);
        assert_false(record_decode(line, accept_all, NULL));
    }
}

static void a_record_holds_a_bounded_number_of_values(void **state)
{
    g_autoptr(GString) line = g_string_new("t");

    for (int i = 0; i < PRELOAD_RECORD_MAX_VALUES; i++)
        g_string_append(line, "\t1");
    g_autofree char *longer = g_strconcat(line->str, "\t1", NULL);
    assert_true(record_decode(line->str, accept_all, NULL));
    assert_false(record_decode(longer, accept_all, NULL));
}

static void a_record_over_the_limit_costs_only_itself(void **state)
{
    for (gsize extra = 0; extra < 2; extra++) {
        g_autoptr(GHashTable) sections = sections_new();
        g_autofree char *text = g_strnfill(STATE_MAX_RECORD_BYTES - strlen("t\t'") + extra, 'x');
        section_add(add_section(sections, "big"), "t", &VALUE_TEXT(text), 1);
        section_add(add_section(sections, "small"), "t", NULL, 0);

        g_autoptr(GString) file = write_out(sections);
        g_auto(Parsed) parsed = read_back(file->str, file->len);
        assert_int_equal(parsed.records, 2 - extra);
        assert_int_equal(parsed.excess != NULL, extra);
        assert_string_equal(lines_of(&parsed, "small"), "t\n");
    }
}

static void a_newer_version_is_not_read(void **state)
{
    static const char text[] = "preload-state 2\nanything\n";
    g_auto(Parsed) parsed = read_back(text, strlen(text));

    assert_int_equal(parsed.version, 2);
    assert_int_equal(parsed.damaged, 0);
}

/* ---- Properties ---- */

static double random_number(GRand *random)
{
    static const double edges[] = {0,      -0.0,       DBL_MAX, DBL_MIN, DBL_TRUE_MIN,
                                   0x1p53, 0x1p53 - 1, 1e15,    1e15 - 1};
    guint64 bits = (guint64)g_rand_int(random) << 32;
    double number;

    bits |= g_rand_int(random);
    memcpy(&number, &bits, sizeof number);
    return isfinite(number) && g_rand_boolean(random) ? number : edges[bits % G_N_ELEMENTS(edges)];
}

static struct preload_value random_value(GRand *random, GStringChunk *texts)
{
    char text[24] = "";

    switch (g_rand_int_range(random, 0, 4)) {
    case 0:
        return VALUE_APP(g_rand_int(random));
    case 1:
        return VALUE_FILE(g_rand_int(random));
    case 2:
        return VALUE_NUMBER(random_number(random));
    default:
        for (int i = g_rand_int_range(random, 0, sizeof text); i-- > 0;)
            text[i] = (char)g_rand_int_range(random, 1, 256);
        return VALUE_TEXT(g_string_chunk_insert(texts, text));
    }
}

/* Each record is numbered by its tag. Its values are appended to `all`, if given. */
static GString *random_file(GRand *random, guint records, GStringChunk *texts, GArray *all)
{
    g_autoptr(GHashTable) sections = sections_new();
    Section *section = add_section(sections, "label.plugin");

    for (guint i = 0; i < records; i++) {
        struct preload_value values[8];
        guint count = (guint)g_rand_int_range(random, 0, G_N_ELEMENTS(values) + 1);
        g_autofree char *tag = g_strdup_printf("r%u", i);
        for (guint j = 0; j < count; j++)
            values[j] = random_value(random, texts);
        section_add(section, tag, values, count);
        if (all)
            g_array_append_vals(all, values, count);
    }
    return write_out(sections);
}

static gboolean expect_next(void *data, const char *tag, const struct preload_value *values,
                            size_t count)
{
    const struct preload_value **next = data;

    for (size_t i = 0; i < count; i++, ++*next) {
        assert_int_equal(values[i].type, (*next)->type);
        assert_int_equal(values[i].id, (*next)->id);
        assert_memory_equal(&values[i].number, &(*next)->number, sizeof(double));
        assert_int_equal(g_strcmp0(values[i].text, (*next)->text), 0);
    }
    return TRUE;
}

static void any_values_come_back_bit_for_bit(void **state)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    g_autoptr(GStringChunk) texts = g_string_chunk_new(4096);

    /* The larger files span several of the reader's chunks. */
    for (guint records = 4; records <= 16384; records *= 2) {
        g_autoptr(GArray) all = g_array_new(FALSE, FALSE, sizeof(struct preload_value));
        g_autoptr(GString) file = random_file(random, records, texts, all);
        if (g_rand_boolean(random))
            g_string_replace(file, "\n", "\r\n", 0);
        g_auto(Parsed) parsed = read_back(file->str, file->len);
        const Section *section = g_hash_table_lookup(parsed.sections, "label.plugin");
        const struct preload_value *next = &g_array_index(all, struct preload_value, 0);

        assert_int_equal(parsed.damaged, 0);
        assert_int_equal(parsed.records, records);
        assert_int_equal(parsed.expected, records);
        assert_string_equal(section->plugin, "plugin");
        assert_int_equal(section_foreach(section, expect_next, (void *)&next), 0);
        assert_ptr_equal(next, &g_array_index(all, struct preload_value, all->len));
    }
}

static void damage(GRand *random, GString *file)
{
    gsize at = (gsize)g_rand_int_range(random, 0, (int)file->len);
    gsize length = (gsize)g_rand_int_range(random, 1, 300);

    length = MIN(length, file->len - at);
    switch (g_rand_int_range(random, 0, 3)) {
    case 0:
        g_string_erase(file, (gssize)at, (gssize)length);
        break;
    case 1:
        memset(file->str + at, 0, length);
        break;
    default:
        file->str[at] = (char)(file->str[at] ^ g_rand_int_range(random, 1, 256));
    }
}

static void exactly_the_untouched_records_survive_damage(void **state)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(2);
    g_autoptr(GStringChunk) texts = g_string_chunk_new(4096);

    for (int round = 0; round < ROUNDS; round++) {
        g_autoptr(GString) file = random_file(random, 40, texts, NULL);
        g_auto(GStrv) lines = g_strsplit(file->str, "\n", -1);
        g_autoptr(GString) intact = g_string_new(NULL);

        for (int i = 0; i <= round % 4; i++)
            damage(random, file);
        for (char **line = lines; *line; line++) {
            const char *tab = strchr(*line, '\t');
            if (g_str_has_prefix(*line, "label.") &&
                memmem(file->str, file->len, *line, strlen(*line)))
                g_string_append_c(
                    g_string_append_len(intact, tab + 1, strrchr(tab, '\t') - tab - 1), '\n');
        }
        g_auto(Parsed) parsed = read_back(file->str, file->len);
        assert_string_equal(lines_of(&parsed, "label.plugin"), intact->str);
        assert_true(parsed.records == 40 || parsed.expected != (gint64)parsed.records);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_spelled_as_documented),
        cmocka_unit_test(a_finished_draft_reads_like_records_added_at_once),
        cmocka_unit_test(malformed_values_are_refused),
        cmocka_unit_test(a_record_holds_a_bounded_number_of_values),
        cmocka_unit_test(a_record_over_the_limit_costs_only_itself),
        cmocka_unit_test(a_newer_version_is_not_read),
        cmocka_unit_test(any_values_come_back_bit_for_bit),
        cmocka_unit_test(exactly_the_untouched_records_survive_damage),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
