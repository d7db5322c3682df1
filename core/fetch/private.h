/* The dispatcher's parts: reply.c answers events, speculate.c acts on each cycle's forecasts, and
 * request.c turns the plans of both into jobs. */
#pragma once

#include "fetch/dispatch.h"

/* The jobs that came from one plan. */
typedef struct Request Request;
struct Request {
    JobKind kind;
    guint flags;    /* JobFlags */
    uid_t uid;      /* as in JobSpec */
    gboolean ahead; /* no program is waiting for it */
    Sample sample;  /* for request_submit_now() */
    char *purpose;  /* for the log; may be NULL */
    /* Called exactly once, perhaps before request_submit() returns. The request is then freed. */
    void (*done)(Dispatcher *dispatcher, Request *request);
    void *data;

    Outcome outcome;
    char *disk_hold;
    guint jobs;
};

/* Takes a copy of the request, and its purpose. */
void request_submit(Dispatcher *dispatcher, Request request, const Plan *plan);
/* The same for what is needed now. */
void request_submit_now(Dispatcher *dispatcher, Request request, const Forecast *forecast);
/* The engine's `done`, whose data is the dispatcher. */
void request_collect(void *data, const Job *job);

/* Whether a request ran to its end and found next to nothing missing. */
gboolean request_was_warm(const Request *request);
/* If so, how long to wait before repeating it; else 0. */
double request_rest_s(const Request *request);

void replies_start(Dispatcher *dispatcher);
void replies_stop(Dispatcher *dispatcher);
