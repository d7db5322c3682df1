#include "lab/logs/generator.h"

#include <math.h>

/* These describe an invented office worker. None is fitted to data or to a predictor. */
#define FIRST_DAY_S 1704067200 /* Monday, 1 January 2024 */
#define HOUR_S 3600.0
#define DAY_S (24 * HOUR_S)
#define WORK_BEGINS_S (8 * HOUR_S)
#define SESSIONS_A_DAY 4
#define SESSION_S (2 * HOUR_S)
#define BREAK_S (0.5 * HOUR_S)
#define MEAN_PAUSE_S 300.0 /* between launches that are not a habit */
#define MEAN_HABIT_PAUSE_S 60.0
#define HABIT_SHARE 0.5 /* how often an app is followed by its usual successor */
#define MIB ((guint64)1 << 20)

typedef struct {
    char *name;
    guint user;
    guint successor; /* its place in the user's list */
    double mean_run_s;
    guint64 program_bytes, data_bytes;
    double stop_s; /* 0 while it is not running */
} Program;

typedef struct {
    const Scenario *scenario;
    gboolean (*emit)(void *data, const TraceRow *row);
    void *data;
    guint64 rows;
    gboolean done;
    GRand *rand;
    Program *programs; /* the browser; then for each user a desktop and the other apps */
    guint count;
} Generator;

static double exponential(Generator *generator, double mean)
{
    return -mean * log(1 - g_rand_double(generator->rand));
}

static guint64 random_bytes(Generator *generator, int least_mib, int most_mib)
{
    return (guint64)g_rand_int_range(generator->rand, least_mib, most_mib + 1) * MIB;
}

static Program *desktop_of(const Generator *generator, guint user)
{
    return &generator->programs[1 + user * generator->scenario->apps];
}

/* A user's apps in order of popularity, with the browser first. */
static Program *app_of(const Generator *generator, guint user, guint place)
{
    return place == 0 ? generator->programs : desktop_of(generator, user) + place;
}

static char *program_name(const Generator *generator, guint index)
{
    static const char *const kinds[] = {"desktop", "mail",   "terminal", "editor", "files",
                                        "chat",    "writer", "viewer",   "music",  "sheets",
                                        "photos",  "video",  "game"};
    guint place = (index - 1) % generator->scenario->apps;
    guint user = (index - 1) / generator->scenario->apps;

    if (index == 0)
        return g_strdup("/synthetic/browser");
    if (place < G_N_ELEMENTS(kinds))
        return g_strdup_printf("/synthetic/%c/%s", 'a' + user, kinds[place]);
    return g_strdup_printf("/synthetic/%c/tool%u", 'a' + user, place);
}

static void make_programs(Generator *generator)
{
    guint apps = generator->scenario->apps;

    generator->count = 1 + generator->scenario->users * apps;
    generator->programs = g_new0(Program, generator->count);
    for (guint i = 0; i < generator->count; i++) {
        Program *program = &generator->programs[i];

        program->name = program_name(generator, i);
        program->user = i == 0 ? 0 : (i - 1) / apps;
        program->successor = (guint)g_rand_int_range(generator->rand, 0, (gint32)apps);
        program->mean_run_s = g_rand_double_range(generator->rand, 60, 900);
        program->program_bytes = random_bytes(generator, 2, 30);
        program->data_bytes = random_bytes(generator, 1, 20);
    }
}

static void put(Generator *generator, double time_s, TraceRow row)
{
    if (generator->done)
        return;
    row.time_us = llround(time_s * 1000) * 1000;
    generator->done =
        !generator->emit(generator->data, &row) || ++generator->rows == generator->scenario->events;
}

static void put_use(Generator *generator, double time_s, const Program *program, const char *path,
                    guint64 bytes)
{
    put(generator, time_s,
        (TraceRow){.event = TRACE_USE,
                   .app = program->name,
                   .path = path,
                   .sized = TRUE,
                   .length = bytes});
}

static void stop_until(Generator *generator, double time_s)
{
    for (;;) {
        Program *first = NULL;

        for (Program *each = generator->programs; each < generator->programs + generator->count;
             each++) {
            if (each->stop_s > 0 && each->stop_s <= time_s &&
                (!first || each->stop_s < first->stop_s))
                first = each;
        }
        if (!first)
            return;
        put(generator, first->stop_s, (TraceRow){.event = TRACE_STOP, .app = first->name});
        first->stop_s = 0;
    }
}

static void launch(Generator *generator, Program *program, double time_s, double stop_s)
{
    program->stop_s = stop_s;
    put(generator, time_s, (TraceRow){.event = TRACE_START, .app = program->name});
    if (!generator->scenario->uses)
        return;

    g_autofree char *toolkit = g_strdup_printf("/synthetic/%c/libtoolkit.so", 'a' + program->user);
    g_autofree char *data = g_strconcat(program->name, ".data", NULL);
    put_use(generator, time_s, program, program->name, program->program_bytes);
    put_use(generator, time_s, program, "/synthetic/libc.so", 2 * MIB);
    if (program != generator->programs)
        put_use(generator, time_s, program, toolkit, 16 * MIB);
    put_use(generator, time_s, program, data, program->data_bytes);
}

/* Close to Zipf's law: place k is drawn with a probability of about 1 / (k + 1). */
static guint draw_favourite(Generator *generator)
{
    guint apps = generator->scenario->apps;
    guint place = (guint)pow(apps + 1, g_rand_double(generator->rand)) - 1;

    return MIN(place, apps - 1);
}

static void run_session(Generator *generator, guint user, double now_s)
{
    double end_s = now_s + SESSION_S;
    const Program *last = desktop_of(generator, user);

    launch(generator, desktop_of(generator, user), now_s, end_s);
    while (!generator->done) {
        gboolean habit = g_rand_double(generator->rand) < HABIT_SHARE;
        Program *next =
            app_of(generator, user, habit ? last->successor : draw_favourite(generator));

        now_s += 1 + exponential(generator, habit ? MEAN_HABIT_PAUSE_S : MEAN_PAUSE_S);
        if (now_s >= end_s)
            break;
        stop_until(generator, now_s);
        if (next->stop_s > 0)
            continue;
        double stop_s = now_s + 1 + exponential(generator, next->mean_run_s);
        launch(generator, next, now_s, MIN(stop_s, end_s));
        last = next;
    }
    stop_until(generator, end_s);
}

void generator_run(const Scenario *scenario, gboolean (*emit)(void *data, const TraceRow *row),
                   void *data)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(scenario->seed);
    Generator generator = {.scenario = scenario, .emit = emit, .data = data, .rand = rand};

    make_programs(&generator);
    for (guint day = 0; !generator.done && (scenario->events > 0 || day < scenario->days); day++) {
        for (guint session = 0; session < SESSIONS_A_DAY; session++) {
            guint user = (guint)g_rand_int_range(rand, 0, (gint32)scenario->users);
            double begins_s = FIRST_DAY_S + day * DAY_S + WORK_BEGINS_S +
                              session * (SESSION_S + BREAK_S) + g_rand_double(rand) * BREAK_S;
            run_session(&generator, user, begins_s);
        }
    }
    for (guint i = 0; i < generator.count; i++)
        g_free(generator.programs[i].name);
    g_free(generator.programs);
}
