//! The commands that describe a tenant, as far as their replies do not depend on the server.

use super::connection::compare_lines;

#[test]
fn the_tenants_own_commands_answer_as_in_redis() {
    compare_lines(
        "
        CLIENT UNBLOCK 987654
        CLIENT UNBLOCK 987654 error
        CLIENT UNBLOCK x y
        CLIENT UNBLOCK x
        CLIENT UNBLOCK 1 ERROR x
        CLIENT UNPAUSE
        CLIENT TRACKING OFF
        CLIENT TRACKING MAYBE
        CLIENT TRACKINGINFO
        CLIENT GETREDIR
        CLIENT CACHING YES
        CLIENT TRACKING ON PREFIX a
        CLIENT TRACKING ON BCAST OPTIN
        CLIENT TRACKING ON OPTIN OPTOUT
        CLIENT TRACKING ON REDIRECT 987654
        CLIENT TRACKING ON REDIRECT x
        CLIENT TRACKING ON REDIRECT
        CLIENT TRACKING ON BCAST PREFIX a PREFIX ab
        CLIENT TRACKING ON BCAST PREFIX b PREFIX a NOLOOP
        CLIENT TRACKING ON BCAST PREFIX ab
        CLIENT TRACKINGINFO
        CLIENT GETREDIR
        CLIENT TRACKING ON
        CLIENT TRACKING OFF
        CLIENT TRACKING ON OPTIN
        CLIENT TRACKING ON OPTOUT
        CLIENT CACHING NO
        CLIENT CACHING MAYBE
        CLIENT CACHING YES
        CLIENT TRACKINGINFO
        PING
        CLIENT TRACKINGINFO
        CLIENT TRACKING OFF
        CLIENT PAUSE x
        CLIENT PAUSE -1
        CLIENT PAUSE 1 SOME
        CLIENT PAUSE 1 ALL x
        CLIENT PAUSE 1 WRITE
        ACL LOG RESET
        ACL LOG
        ACL LOG x
        ACL LOG -1
        ACL LOG 1 2
        CLIENT LIST TYPE pubsub
        CONFIG SET nosuch 1
        CONFIG SET databases 1
        CONFIG SET slowlog-max-len 5 x
        CONFIG SET slowlog-max-len x
        CONFIG SET slowlog-log-slower-than -2
        CONFIG SET latency-monitor-threshold -1
        CONFIG SET latency-tracking maybe
        CONFIG SET slowlog-max-len 7 nosuch 1
        CONFIG GET slowlog-max-len
        CONFIG GET slowlog-log-slower-than
        CONFIG GET latency-monitor-threshold
        CONFIG SET SLOWLOG-LOG-SLOWER-THAN 0 slowlog-max-len 2
        SLOWLOG RESET
        SET k v
        GET k
        SLOWLOG LEN
        shape: SLOWLOG GET
        shape: SLOWLOG GET 1
        shape: SLOWLOG GET -1
        SLOWLOG GET 0
        SLOWLOG GET -2
        SLOWLOG GET x
        slowlog get 1 2
        CONFIG SET slowlog-log-slower-than 10000 slowlog-max-len 128
        CONFIG RESETSTAT
        LATENCY LATEST
        LATENCY HISTORY command
        LATENCY GRAPH command
        LATENCY RESET
        LATENCY RESET command x
        LATENCY HISTOGRAM nosuch
        shape: LATENCY DOCTOR
        shape: MEMORY USAGE k
        shape: MEMORY USAGE k SAMPLES 0
        MEMORY USAGE nosuch
        MEMORY USAGE k SAMPLES
        MEMORY USAGE k SAMPLES -1
        MEMORY USAGE k SAMPLES x
        MEMORY USAGE k x 1
        MEMORY PURGE
        shape: MEMORY DOCTOR
        shape: MEMORY MALLOC-STATS
        COMMAND GETKEYS MEMORY USAGE k
        shape: ACL WHOAMI
        shape: ACL USERS
        shape: ACL LIST
        ACL GETUSER nosuch
        ACL CAT nosuch
        ACL CAT a b
        shape: ACL GENPASS
        ACL GENPASS 0
        ACL GENPASS 4097
        ACL GENPASS x
        ACL GENPASS 1 2
        ACL DRYRUN default SET k v
        ACL DRYRUN default GET
        ACL DRYRUN default nosuch
        ACL DRYRUN nosuch GET k
        ",
    );
}
