#ifndef UCFS_STORE_MEMBERS_PRIVATE_H
#define UCFS_STORE_MEMBERS_PRIVATE_H

#include "store/members/members.h"

/* Takes a device out of service, unless it is the last. */
void member_fail(struct members *members, struct member *member);

/* As members_read(), at a byte of the device. */
int member_read(struct members *members, struct member *member, void *buffer, size_t size,
                uint64_t offset);

void pace_init(struct pace *pace);

/* A read that had the device to itself took so many nanoseconds. */
void pace_note_read(struct pace *pace, size_t size, bool sequential, int64_t elapsed);

#endif
