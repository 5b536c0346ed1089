/* Intrusive circular lists. A link that is on no list points to itself. */
#ifndef UCFS_BASE_LIST_H
#define UCFS_BASE_LIST_H

#include "base/base.h"

struct list {
    struct list *next, *prev;
};

/* The body may remove `item`, but no other. */
/* NOLINTBEGIN(bugprone-macro-parentheses): it declares a variable */
#define list_for_each(type, item, head, member)                             \
    for (type *item = CONTAINER_OF((head)->next, type, member),             \
              *item##_next = CONTAINER_OF(item->member.next, type, member); \
         &item->member != (head);                                           \
         item = item##_next, item##_next = CONTAINER_OF(item->member.next, type, member))
/* NOLINTEND(bugprone-macro-parentheses) */

#define list_first(type, head, member) \
    (list_empty(head) ? NULL : CONTAINER_OF((head)->next, type, member))

static inline void list_init(struct list *link)
{
    link->next = link;
    link->prev = link;
}

static inline bool list_empty(const struct list *head)
{
    return head->next == head;
}

static inline void list_remove(struct list *link)
{
    link->prev->next = link->next;
    link->next->prev = link->prev;
    list_init(link);
}

/* Takes `link` off any list that it is on, and makes it the last of `head`. */
static inline void list_append(struct list *head, struct list *link)
{
    list_remove(link);
    link->prev = head->prev;
    link->next = head;
    head->prev->next = link;
    head->prev = link;
}

static inline void list_prepend(struct list *head, struct list *link)
{
    list_remove(link);
    list_append(head->next, link);
}

#endif
