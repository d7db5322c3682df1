# Sanitizers would add their own files and threads to every launch.
executable('actor', 'actor.c', override_options: ['b_sanitize=none'])
