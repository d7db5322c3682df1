#include "ranking.h"

Ranking *ranking_new(void)
{
    Ranking *ranking = g_new0(Ranking, 1);
    ranking->candidates = g_array_new(FALSE, FALSE, sizeof(Candidate));
    return ranking;
}

void ranking_free(Ranking *ranking)
{
    g_array_unref(ranking->candidates);
    g_free(ranking);
}

const Candidate *ranking_candidate(const Ranking *ranking, preload_app_id app)
{
    return app < ranking->candidates->len && ranking_entry(ranking, app)->eligible
               ? ranking_entry(ranking, app)
               : NULL;
}

void ranking_forget(Ranking *ranking, preload_app_id app)
{
    if (ranking_candidate(ranking, app))
        ranking_entry(ranking, app)->eligible = false;
    guint kept = 0;
    for (guint i = 0; i < ranking->key_count; i++) {
        if (!context_key_names(&ranking->keys[i], app))
            ranking->keys[kept++] = ranking->keys[i];
    }
    ranking->key_count = kept;
}
