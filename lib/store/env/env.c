#include "store/env/private.h"

void env_init(struct env *env, const struct config *config, const struct ucfs_hooks *hooks,
              const struct clock *clock, bool threadless)
{
    *env = (struct env){
        .config = *config,
        .hooks = hooks ? *hooks : (struct ucfs_hooks){0},
        .clock = clock ? clock : &system_clock,
        .threadless = threadless,
    };
    env->opened = env_wall_seconds(env);
    locks_init(env);
}

void env_destroy(struct env *env)
{
    buffers_destroy(env);
    shadow_destroy(&env->shadow);
    locks_destroy(env);
}

void env_set_geometry(struct env *env, const struct superblock *super)
{
    env->super = *super;
    env->piece_bytes = piece_bytes(super);
    buffers_init(env);
}

int64_t env_wall_time(const struct env *env)
{
    int64_t now = env->clock->wall(env->clock);

    return now - now % TIME_GRAIN;
}

uint32_t env_wall_seconds(const struct env *env)
{
    return env->clock->wall(env->clock) / SECOND;
}

int64_t env_steady_time(const struct env *env)
{
    return env->clock->steady(env->clock);
}

void env_mark_dirty(struct env *env)
{
    if (!env->dirty_since)
        env_mark_dirty_since(env, env_steady_time(env));
}

int64_t env_mark_clean(struct env *env)
{
    int64_t since = env->dirty_since;

    env->dirty_since = 0;
    return since;
}

void env_mark_dirty_since(struct env *env, int64_t since)
{
    env->dirty_since = since | 1;
}

void env_mark_overdue(struct env *env)
{
    if (env->dirty_since)
        env_mark_dirty_since(env, env_steady_time(env) - (int64_t)env->config.commit * SECOND);
}
