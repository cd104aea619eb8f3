/* Stands in for pg_hint_plan: the join of a query's first two tables is given 777 rows. */
#include "postgres.h"

#include "fmgr.h"
#include "optimizer/paths.h"

PG_MODULE_MAGIC;

static set_join_pathlist_hook_type next;

static void
hint(PlannerInfo *root, RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner, JoinType kind,
     JoinPathExtraData *extra)
{
    if (bms_equal(join->relids, bms_add_range(NULL, 1, 2)) && join->rows != 777) {
        join->rows = 777;
        join->pathlist = join->partial_pathlist = NIL;
        add_paths_to_joinrel(root, join, outer, inner, kind, extra->sjinfo, extra->restrictlist);
    } else if (next) {
        next(root, join, outer, inner, kind, extra);
    }
}

PGDLLEXPORT void
_PG_init(void)
{
    next = set_join_pathlist_hook;
    set_join_pathlist_hook = hint;
}
