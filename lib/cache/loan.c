#include "cache/loan.h"

#include <stdlib.h>

struct loan *loan_new(struct blob *blob)
{
    struct loan *loan = must_alloc(sizeof(*loan));

    atomic_init(&loan->holders, 1);
    loan->blob = blob;
    return loan;
}

void loan_release(struct loan *loan)
{
    if (atomic_fetch_sub(&loan->holders, 1) > 1)
        return;
    blob_release(loan->blob);
    free(loan);
}
