# Installs the files that the worker has made for a Diamond agent, and starts and stops that agent.
# Arguments: the task, the agent's folder, the folder of new files, and the line that marks an instance's collectors.
set -e
task=$1 root=$2 files=$3 mark=$4
conf=$root/etc/diamond.conf
umask 077

pause() { sleep 0.1 2>/dev/null || sleep 1; }

running() {
  pid=$(cat "$root/var/run/diamond.pid" 2>/dev/null) && [ -n "$pid" ] && alive
}

alive() {
  if [ -e /proc/self/stat ]; then grep -qs diamond "/proc/$pid/cmdline"; else kill -0 "$pid" 2>/dev/null; fi
}

# Waits about ten seconds for a command to succeed.
await() {
  tries=0
  until "$@"; do
    [ $((tries += 1)) -le 100 ] || return 1
    pause
  done
}

gone() { ! alive; }

stop() {
  running || return 0
  kill "$pid"
  await gone || kill -9 "$pid"
  rm -f "$root/var/run/diamond.pid"
}

# Diamond passes over the configuration of a collector that it does not have.
warn_of_missing_collectors() {
  [ -d "$root/collectors/stock" ] || return 0
  for new in "$files"/configs/*; do
    [ -e "$new" ] && [ "$task" != del_collectors ] || continue
    collector=${new##*/}
    grep -Rqs "^class ${collector%% *}[(:]" "$root/collectors" ||
      ctx logger warning "Diamond on this host has no collector $collector, so that one sends no metrics"
  done
}

start() {
  if ! program=$(command -v diamond); then
    ctx logger warning "diamond is not installed on this host, so it sends no metrics. Its configuration is in $conf"
    return
  fi
  running && return
  for stock in "${program%/*}/../share" /usr/local/share /usr/share; do
    if [ -d "$stock/diamond/collectors" ]; then
      ln -sfn "$stock/diamond/collectors" "$root/collectors/stock"
      break
    fi
  done
  warn_of_missing_collectors
  rm -f "$root/var/run/diamond.pid"
  "$program" --configfile "$conf" >"$root/var/log/start.log" 2>&1 && await running && return
  cat "$root/var/log/start.log"
  echo "diamond did not start; see $root/var/log"
  exit 1
}

# Instances on one host change their collectors side by side. A holder that was killed is not waited for.
lock() {
  until ln -sn $$ "$root/lock" 2>/dev/null; do
    holder=$(readlink "$root/lock") || { [ -w "$root" ] && continue; exit 1; }
    kill -0 "$holder" 2>/dev/null || rm -f "$root/lock"
    pause
  done
  trap 'rm -f "$root/lock"' EXIT
}

change_collectors() {
  for new in "$files"/configs/*; do
    [ -e "$new" ] || continue
    # Diamond reads "Name anything.conf" as a further copy of a collector.
    first=$root/etc/collectors/${new##*/}.conf
    further="${first%.conf} $TIDEMARK_INSTANCE.conf"
    rm -f "$further"
    if grep -qsxF "$mark" "$first"; then rm "$first"; fi
    [ "$task" != del_collectors ] || continue
    if [ -e "$first" ]; then cp "$new" "$further"; else cp "$new" "$first"; fi
  done
  if [ -d "$files/collectors" ]; then cp -R "$files/collectors" "$root"; fi
}

if [ "$task" = install ]; then
  for folder in etc/collectors etc/handlers collectors handlers var/run var/log; do mkdir -p "$root/$folder"; done
  for part in etc handlers; do
    if [ -d "$files/$part" ]; then cp -R "$files/$part" "$root"; fi
  done
  # An install that brings collectors is meant to start the monitoring, and no start need follow it.
  [ -d "$files/configs" ] || exit 0
  task=start
fi
if [ ! -e "$conf" ]; then
  case $task in start | add_collectors)
    ctx logger warning "there is no $conf, so no metrics are sent. The host needs Diamond's install operation."
  esac
  exit
fi
cd "$root"
lock
case $task in
  start) : >started; if [ -d "$files/configs" ]; then change_collectors; stop; fi; start ;;
  stop) rm -f started; stop ;;
  uninstall) stop; cd /; rm -rf "$root"; rmdir "${root%/*}" 2>/dev/null || : ;;
  *) change_collectors; if [ -e started ] && command -v diamond >/dev/null; then stop; start; fi ;;
esac
