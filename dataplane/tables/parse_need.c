#include "tables/parse_need.h"

#include "base/rcu.h"

void parse_need_add(struct parse_need *need, enum parse_depth depth)
{
    need->users[depth]++;
    if (depth > need->depth) {
        PUBLISH(&need->depth, depth);
        rcu_synchronize();
    }
}

void parse_need_remove(struct parse_need *need, enum parse_depth depth)
{
    unsigned deepest = need->depth;

    need->users[depth]--;
    while (deepest > PARSE_NOTHING && need->users[deepest] == 0)
        deepest--;
    if (deepest != need->depth)
        PUBLISH(&need->depth, deepest);
}
