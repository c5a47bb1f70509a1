/* The settings, in the form that each part takes them. The results borrow from the settings. */
#pragma once

#include "cli/files/event_file.h"
#include "config/settings.h"
#include "http/router/router.h"
#include "http/server/server.h"
#include "models/supervisor.h"

/* The command decides this, since a router and its daemons may share one file of settings. */
enum server_kind { SERVER_DAEMON, SERVER_ROUTER };

struct consumer_settings for_consumer(const struct settings *settings, const char *group);
struct supervisor_settings for_supervisor(const struct settings *settings);
struct server_settings for_server(const struct settings *settings, enum server_kind kind);
struct keyring_files for_keyring(const struct settings *settings);
struct router_settings for_router(const struct settings *settings, const struct keyring *keyring);
struct event_file_settings for_event_file(const struct settings *settings);
