#include "bench/search.h"

#include <sys/param.h>

double search_next(struct search *search, double asked, double reached, bool has_passed)
{
    if (search->step == 0) {
        if (has_passed)
            return 0;
        asked = reached;
        search->step = MAX(1, search->resolution * reached);
    }
    if (has_passed)
        search->passed = asked;
    else
        search->failed = asked;
    return search->failed - search->passed > search->step ? (search->passed + search->failed) / 2 : 0;
}
