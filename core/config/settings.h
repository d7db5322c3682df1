/* The tables that drive parsing, defaults, printing, the schema and the reference. */
#pragma once

#include "config/config.h"
#include "config/units.h"

typedef enum {
    SETTING_PLAIN,    /* as option.type says; a choice is stored as its index */
    SETTING_PERCENT,  /* a term of the thesis's formula for the budget */
    SETTING_LIMIT,    /* "auto" for SIZE_AUTO, "off" for 0, a size, or a percentage of memory */
    SETTING_FOLDER,   /* an absolute path */
    SETTING_FOLDERS,  /* a list of absolute paths and "auto" */
    SETTING_PREFIXES, /* a list for prefix_accepts() */
    SETTING_PATTERNS, /* a list for app_list_matches() */
} SettingForm;

typedef struct {
    struct preload_option option; /* named "section.key"; a list's default is joined with ';' */
    gsize offset;                 /* in Config */
    SettingForm form;
    Unit unit;
} Setting;

/* Sections are contiguous, and the last entry has no name. */
extern const Setting settings[];

const Setting *setting_find(const char *name);
char *setting_section(const Setting *setting);
const char *setting_key(const Setting *setting);
gboolean setting_opens_section(const Setting *setting);
gboolean setting_is_list(const Setting *setting);
/* What a setting that is no list takes, as a phrase. */
char *setting_describe(const Setting *setting);

/* For a list, the text is its items joined with ';'. */
gboolean setting_set(const Setting *setting, Config *config, const char *text, GError **error);
char *setting_text(const Setting *setting, const Config *config);

GStrv *setting_list(const Setting *setting, const Config *config);
gboolean setting_check_item(const Setting *setting, const char *item, GError **error);

/* The top-level keys that name plugin instances. */
typedef enum {
    ROLE_SCANNERS,
    ROLE_PREDICTORS,
    ROLE_SHADOW,
    ROLE_FETCHER,
    ROLE_HOLDER,
    ROLE_COUNT
} RoleId;

typedef struct {
    const char *key;
    guint kind;           /* enum preload_kind */
    const char *defaults; /* split by spaces; in "a|b", b stands in when a is not installed */
    const char *help;
} Role;

extern const Role roles[ROLE_COUNT];

/* Whether the role takes one plugin, and not a list. */
gboolean role_is_single(RoleId role);

/* The instances in a role, in a new array that borrows them. */
GPtrArray *role_instances(RoleId role, const Config *config);

/* The role's default plugins when all are installed. */
GStrv role_default_names(RoleId role);
