#include "pagemap.h"

#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cmocka.h>

/* Enough runs for several batches. */
#define PAGES 4000

typedef struct {
    char *memory;
    gsize page_bytes;
    gboolean seen[PAGES];
} Survey;

static void note(void *data, guint64 start, guint64 end)
{
    Survey *survey = data;

    for (; start < end; start += survey->page_bytes)
        survey->seen[(start - (guintptr)survey->memory) / survey->page_bytes] = TRUE;
}

/* A write to a private map makes a copy, and maps no neighbours. */
static void finds_exactly_the_copied_pages(void (*visit)(int, guint64, guint64, PagemapVisit,
                                                         void *))
{
    Survey survey = {.page_bytes = sysconf(_SC_PAGESIZE)};
    gsize size = PAGES * survey.page_bytes;
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    gboolean touched[PAGES];
    int file_fd = memfd_create("pages", 0);
    int fd = open("/proc/self/pagemap", O_RDONLY);

    assert_int_equal(ftruncate(file_fd, (off_t)size), 0);
    survey.memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, file_fd, 0);
    assert_ptr_not_equal(survey.memory, MAP_FAILED);
    for (gsize page = 0; page < PAGES; page++) {
        touched[page] = page == PAGES - 1 || g_rand_boolean(random);
        if (touched[page])
            survey.memory[page * survey.page_bytes] = 1;
    }
    visit(fd, (guintptr)survey.memory, (guintptr)survey.memory + size, note, &survey);
    assert_memory_equal(survey.seen, touched, sizeof touched);
    munmap(survey.memory, size);
    close(file_fd);
    close(fd);
}

static void scanning_finds_the_touched_pages(void **state)
{
    finds_exactly_the_copied_pages(pagemap_visit);
}

static void reading_finds_the_touched_pages(void **state)
{
    finds_exactly_the_copied_pages(pagemap_visit_by_reading);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(scanning_finds_the_touched_pages),
        cmocka_unit_test(reading_finds_the_touched_pages),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
