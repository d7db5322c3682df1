/* Has a wish follow its app to a version that differs only in a plain number, by the same signs as
 * an app that is known. */
#include "fetch/engine.h"
#include "versions/private.h"

static void follow_refusal(void *data, const Job *job, gboolean is_last)
{
    g_autoptr(Request) request = data;
    Updates *updates = request->updates;

    if (updates->has_stopped)
        return;
    if (request->survey->new_program && !request->survey->is_beside) {
        refusals_follow(updates->pipeline->refusals, request->name, request->launched,
                        updates->pipeline->clock.wall_s);
        updates->pipeline->changes++;
    }
    scanners_adopt(updates->scanners, request->launched);
}

gboolean updates_start_refusal_search(Updates *updates, const char *name, uid_t uid)
{
    const Refusal *refusal = refusals_find_similar(updates->pipeline->refusals, name, uid);

    if (!refusal || updates->has_stopped)
        return FALSE;

    Survey *survey = survey_new(filesystems_mounts(updates->filesystems), -1);
    survey->program = program_of(refusal->name);
    survey->launched = program_of(name);
    survey->uid = survey->sole_user = uid;
    survey->program_since_s = refusal->wall_s;

    Request *request = g_new(Request, 1);
    *request = (Request){updates, survey, 0, g_strdup(refusal->name), g_strdup(name)};
    Job *job = job_new((JobMode){JOB_TASK, JOB_URGENT, JOB_MAY_WAKE}, NULL);
    job_add_file(job, survey->launched, NULL, uid, UID_UNKNOWN);
    job->done = follow_refusal;
    return request_submit(request, job);
}
