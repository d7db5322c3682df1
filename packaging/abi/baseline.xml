<abi-corpus version='2.1'>
  <elf-function-symbols>
    <elf-symbol name='preload_plugin_entry' type='func-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
  </elf-function-symbols>
  <elf-variable-symbols>
    <elf-symbol name='probe_preload_event' size='72' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_event_flag' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_event_type' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_fetcher' size='16' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_holder' size='32' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_host' size='152' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_kind' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_log_level' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_option' size='56' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_option_type' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_plugin' size='80' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_predictor' size='72' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_predictor_flag' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_range' size='16' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_report' size='64' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_report_type' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_request' size='40' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_scanner' size='56' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_scanner_ability' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_status' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_use' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_value' size='24' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_preload_value_type' size='4' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
    <elf-symbol name='probe_record_max_values' size='1024' type='object-type' binding='global-binding' visibility='default-visibility' is-defined='yes'/>
  </elf-variable-symbols>
  <abi-instr address-size='64' path='probe.c' language='LANG_C11'>
    <type-decl name='bool' size-in-bits='8' id='c894953d'/>
    <type-decl name='char' size-in-bits='8' id='a84c031d'/>
    <array-type-def dimensions='1' type-id='a84c031d' size-in-bits='8192' id='b54ce520'>
      <subrange length='1024' type-id='f0981eeb' id='c60446f8'/>
    </array-type-def>
    <type-decl name='double' size-in-bits='64' id='a0eb0f08'/>
    <enum-decl name='preload_event_flag' id='78707a51'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_EVENT_ALREADY_RUNNING' value='1'/>
      <enumerator name='PRELOAD_EVENT_HELPER' value='2'/>
      <enumerator name='PRELOAD_EVENT_BACKGROUND' value='4'/>
      <enumerator name='PRELOAD_EVENT_SERVICE' value='8'/>
    </enum-decl>
    <enum-decl name='preload_event_type' id='431b6397'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_EVENT_KNOWN' value='1'/>
      <enumerator name='PRELOAD_EVENT_START' value='2'/>
      <enumerator name='PRELOAD_EVENT_EXEC' value='3'/>
      <enumerator name='PRELOAD_EVENT_STOP' value='4'/>
      <enumerator name='PRELOAD_EVENT_USE' value='5'/>
      <enumerator name='PRELOAD_EVENT_CYCLE' value='6'/>
      <enumerator name='PRELOAD_EVENT_FORGET_APP' value='7'/>
      <enumerator name='PRELOAD_EVENT_FORGET_FILE' value='8'/>
    </enum-decl>
    <enum-decl name='preload_kind' id='4738beb0'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_SCANNER' value='1'/>
      <enumerator name='PRELOAD_PREDICTOR' value='2'/>
      <enumerator name='PRELOAD_FETCHER' value='3'/>
      <enumerator name='PRELOAD_HOLDER' value='4'/>
    </enum-decl>
    <enum-decl name='preload_log_level' id='e0774639'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_LOG_ERROR' value='1'/>
      <enumerator name='PRELOAD_LOG_WARNING' value='3'/>
      <enumerator name='PRELOAD_LOG_NOTICE' value='4'/>
      <enumerator name='PRELOAD_LOG_INFO' value='5'/>
      <enumerator name='PRELOAD_LOG_DEBUG' value='7'/>
    </enum-decl>
    <enum-decl name='preload_option_type' id='44aa369c'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_OPTION_BOOL' value='1'/>
      <enumerator name='PRELOAD_OPTION_INT' value='2'/>
      <enumerator name='PRELOAD_OPTION_REAL' value='3'/>
      <enumerator name='PRELOAD_OPTION_SIZE' value='4'/>
      <enumerator name='PRELOAD_OPTION_TEXT' value='5'/>
      <enumerator name='PRELOAD_OPTION_CHOICE' value='6'/>
    </enum-decl>
    <enum-decl name='preload_predictor_flag' id='e5eed50d'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_PREDICTOR_USES' value='1'/>
      <enumerator name='PRELOAD_PREDICTOR_IMPORTS' value='2'/>
    </enum-decl>
    <enum-decl name='preload_report_type' id='822ecba1'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_REPORT_EXEC' value='1'/>
      <enumerator name='PRELOAD_REPORT_FOUND' value='2'/>
      <enumerator name='PRELOAD_REPORT_FORK' value='3'/>
      <enumerator name='PRELOAD_REPORT_EXIT' value='4'/>
      <enumerator name='PRELOAD_REPORT_USE' value='5'/>
      <enumerator name='PRELOAD_REPORT_LOST' value='6'/>
      <enumerator name='PRELOAD_REPORT_ARGUMENT' value='7'/>
      <enumerator name='PRELOAD_REPORT_LATE' value='8'/>
    </enum-decl>
    <enum-decl name='preload_scanner_ability' id='5810b655'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_SEES_EXECS' value='1'/>
      <enumerator name='PRELOAD_SEES_EXITS' value='2'/>
      <enumerator name='PRELOAD_SEES_OPENS' value='4'/>
      <enumerator name='PRELOAD_SEES_READS' value='8'/>
    </enum-decl>
    <enum-decl name='preload_status' id='f8b2d5a0'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_OK' value='0'/>
      <enumerator name='PRELOAD_FAILED' value='-1'/>
      <enumerator name='PRELOAD_UNAVAILABLE' value='-2'/>
      <enumerator name='PRELOAD_BROKEN' value='-3'/>
    </enum-decl>
    <enum-decl name='preload_use' id='706d7599'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_USE_NAME' value='1'/>
      <enumerator name='PRELOAD_USE_DIRECTORY' value='2'/>
      <enumerator name='PRELOAD_USE_OPEN' value='3'/>
      <enumerator name='PRELOAD_USE_MAP' value='4'/>
      <enumerator name='PRELOAD_USE_TOUCH' value='5'/>
      <enumerator name='PRELOAD_USE_READ' value='6'/>
    </enum-decl>
    <enum-decl name='preload_value_type' id='ede91dc8'>
      <underlying-type type-id='9cac1fee'/>
      <enumerator name='PRELOAD_VALUE_NUMBER' value='1'/>
      <enumerator name='PRELOAD_VALUE_TEXT' value='2'/>
      <enumerator name='PRELOAD_VALUE_APP' value='3'/>
      <enumerator name='PRELOAD_VALUE_FILE' value='4'/>
    </enum-decl>
    <type-decl name='int' size-in-bits='32' id='95e97e5e'/>
    <class-decl name='preload_event' size-in-bits='576' is-struct='yes' visibility='default' id='99fc2b01'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='type' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='96'>
        <var-decl name='flags' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='time_s' type-id='a0eb0f08' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='wall_s' type-id='a0eb0f08' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='256'>
        <var-decl name='app' type-id='53e8a167' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='288'>
        <var-decl name='file' type-id='f1a90444' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='320'>
        <var-decl name='offset' type-id='9c313c2d' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='384'>
        <var-decl name='length' type-id='9c313c2d' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='448'>
        <var-decl name='tree' type-id='9c313c2d' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='512'>
        <var-decl name='starts' type-id='9c313c2d' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_fetcher' size-in-bits='128' is-struct='yes' visibility='default' id='8944088e'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='fetch' type-id='3d6e26c3' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_holder' size-in-bits='256' is-struct='yes' visibility='default' id='f388c915'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='hold' type-id='1af01882' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='release' type-id='69fc6858' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='refresh' type-id='c4fe6de0' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_host' size-in-bits='1216' is-struct='yes' visibility='default' id='56eb6d7d'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='log' type-id='ecc952f3' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='fail' type-id='0b8f7d26' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='now_s' type-id='ab35bf66' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='256'>
        <var-decl name='option_number' type-id='008ff3a5' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='320'>
        <var-decl name='option_text' type-id='f936d533' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='384'>
        <var-decl name='app_name' type-id='6519f666' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='448'>
        <var-decl name='file_path' type-id='6519f666' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='512'>
        <var-decl name='report' type-id='bce4a772' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='576'>
        <var-decl name='is_traced' type-id='22cceea0' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='640'>
        <var-decl name='accepts_app' type-id='4ebdd1b8' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='704'>
        <var-decl name='accepts_file' type-id='4ebdd1b8' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='768'>
        <var-decl name='watch_fd' type-id='2550690b' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='832'>
        <var-decl name='unwatch_fd' type-id='49332522' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='896'>
        <var-decl name='forecast_app' type-id='2fef8bf4' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='960'>
        <var-decl name='forecast_range' type-id='2567570c' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='1024'>
        <var-decl name='write_record' type-id='e54be24a' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='1088'>
        <var-decl name='give_reason' type-id='625ecbc4' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='1152'>
        <var-decl name='wants_opens' type-id='22cceea0' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_option' size-in-bits='448' is-struct='yes' visibility='default' id='0cf5b44e'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='name' type-id='80f4b756' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='type' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='default_value' type-id='80f4b756' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='min' type-id='a0eb0f08' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='256'>
        <var-decl name='max' type-id='a0eb0f08' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='320'>
        <var-decl name='choices' type-id='80f4b756' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='384'>
        <var-decl name='help' type-id='80f4b756' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_plugin' size-in-bits='640' is-struct='yes' visibility='default' id='967c62b8'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='abi_version' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='name' type-id='80f4b756' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='kind' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='256'>
        <var-decl name='options' type-id='29fb9d07' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='320'>
        <var-decl name='option_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='384'>
        <var-decl name='vtable' type-id='eaa32e2f' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='448'>
        <var-decl name='create' type-id='ca60d5c6' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='512'>
        <var-decl name='destroy' type-id='b7f9d8e6' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='576'>
        <var-decl name='summary' type-id='80f4b756' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_predictor' size-in-bits='576' is-struct='yes' visibility='default' id='5dcceb11'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='flags' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='observe' type-id='e7c7ab00' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='predict' type-id='4aacc700' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='256'>
        <var-decl name='save' type-id='b9b212f5' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='320'>
        <var-decl name='load' type-id='1b1a259c' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='384'>
        <var-decl name='explain' type-id='a9e291aa' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='448'>
        <var-decl name='memory_bytes' type-id='caa804f2' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='512'>
        <var-decl name='wants_uses' type-id='0bec2760' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_range' size-in-bits='128' is-struct='yes' visibility='default' id='f2439e88'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='offset' type-id='9c313c2d' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='length' type-id='9c313c2d' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_report' size-in-bits='512' is-struct='yes' visibility='default' id='4d2b85ed'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='type' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='96'>
        <var-decl name='use' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='pid' type-id='3ff5601b' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='160'>
        <var-decl name='parent_pid' type-id='3ff5601b' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='uid' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='256'>
        <var-decl name='age_s' type-id='a0eb0f08' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='320'>
        <var-decl name='path' type-id='80f4b756' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='384'>
        <var-decl name='offset' type-id='9c313c2d' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='448'>
        <var-decl name='length' type-id='9c313c2d' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_request' size-in-bits='320' is-struct='yes' visibility='default' id='063e0fac'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='fd' type-id='95e97e5e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='96'>
        <var-decl name='urgent' type-id='c894953d' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='offset' type-id='9c313c2d' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='length' type-id='9c313c2d' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='256'>
        <var-decl name='is_huge_page' type-id='c894953d' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_scanner' size-in-bits='448' is-struct='yes' visibility='default' id='5d8ac0c3'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='struct_size' type-id='b59d7dce' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='abilities' type-id='caa804f3' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='scan' type-id='b9b212f5' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='192'>
        <var-decl name='trace' type-id='11c62c6c' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='256'>
        <var-decl name='sample' type-id='dbff155c' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='320'>
        <var-decl name='watch_opens' type-id='c60c7b25' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='384'>
        <var-decl name='stand_by' type-id='c60c7b25' visibility='default'/>
      </data-member>
    </class-decl>
    <class-decl name='preload_value' size-in-bits='192' is-struct='yes' visibility='default' id='c40d8c90'>
      <data-member access='public' layout-offset-in-bits='0'>
        <var-decl name='type' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='32'>
        <var-decl name='id' type-id='8f92235e' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='64'>
        <var-decl name='number' type-id='a0eb0f08' visibility='default'/>
      </data-member>
      <data-member access='public' layout-offset-in-bits='128'>
        <var-decl name='text' type-id='80f4b756' visibility='default'/>
      </data-member>
    </class-decl>
    <typedef-decl name='__int32_t' type-id='95e97e5e' id='33f57a65'/>
    <typedef-decl name='__uint32_t' type-id='f0981eec' id='62f1140c'/>
    <typedef-decl name='__uint64_t' type-id='f0981eeb' id='8910171f'/>
    <typedef-decl name='int32_t' type-id='33f57a65' id='3ff5601b'/>
    <typedef-decl name='preload_app_id' type-id='8f92235e' id='53e8a167'/>
    <typedef-decl name='preload_file_id' type-id='8f92235e' id='f1a90444'/>
    <typedef-decl name='size_t' type-id='f0981eeb' id='b59d7dce'/>
    <typedef-decl name='uint32_t' type-id='62f1140c' id='8f92235e'/>
    <typedef-decl name='uint64_t' type-id='8910171f' id='9c313c2d'/>
    <type-decl name='unnamed-enum-underlying-type-32' is-anonymous='yes' size-in-bits='32' alignment-in-bits='32' id='9cac1fee'/>
    <type-decl name='unsigned int' size-in-bits='32' id='f0981eec'/>
    <type-decl name='unsigned long int' size-in-bits='64' id='f0981eeb'/>
    <pointer-type-def type-id='67b40956' size-in-bits='64' id='4ebdd1b8'/>
    <pointer-type-def type-id='85552b46' size-in-bits='64' id='22cceea0'/>
    <pointer-type-def type-id='9b3b543e' size-in-bits='64' id='0bec2760'/>
    <qualified-type-def type-id='a84c031d' const='yes' id='9b45d938'/>
    <pointer-type-def type-id='9b45d938' size-in-bits='64' id='80f4b756'/>
    <pointer-type-def type-id='074a3787' size-in-bits='64' id='f936d533'/>
    <pointer-type-def type-id='9eb29284' size-in-bits='64' id='6519f666'/>
    <qualified-type-def type-id='99fc2b01' const='yes' id='b351779e'/>
    <pointer-type-def type-id='b351779e' size-in-bits='64' id='fd3f705c'/>
    <qualified-type-def type-id='56eb6d7d' const='yes' id='4efc48ac'/>
    <pointer-type-def type-id='4efc48ac' size-in-bits='64' id='dd262af2'/>
    <qualified-type-def type-id='0cf5b44e' const='yes' id='6451ef17'/>
    <pointer-type-def type-id='6451ef17' size-in-bits='64' id='29fb9d07'/>
    <qualified-type-def type-id='967c62b8' const='yes' id='841bf9bd'/>
    <pointer-type-def type-id='841bf9bd' size-in-bits='64' id='8f09e8b5'/>
    <qualified-type-def type-id='f2439e88' const='yes' id='f512dc6f'/>
    <pointer-type-def type-id='f512dc6f' size-in-bits='64' id='11b0c09f'/>
    <qualified-type-def type-id='4d2b85ed' const='yes' id='cd677098'/>
    <pointer-type-def type-id='cd677098' size-in-bits='64' id='0bd66836'/>
    <qualified-type-def type-id='063e0fac' const='yes' id='feb5d94f'/>
    <pointer-type-def type-id='feb5d94f' size-in-bits='64' id='5d4539ff'/>
    <qualified-type-def type-id='c40d8c90' const='yes' id='9a6c1cab'/>
    <pointer-type-def type-id='9a6c1cab' size-in-bits='64' id='9930df13'/>
    <pointer-type-def type-id='839b8704' size-in-bits='64' id='ab35bf66'/>
    <pointer-type-def type-id='8c481d71' size-in-bits='64' id='008ff3a5'/>
    <pointer-type-def type-id='1c6017ac' size-in-bits='64' id='0b8f7d26'/>
    <pointer-type-def type-id='3e7e7eb4' size-in-bits='64' id='ca60d5c6'/>
    <pointer-type-def type-id='9efbfb11' size-in-bits='64' id='b9b212f5'/>
    <pointer-type-def type-id='9a9ed201' size-in-bits='64' id='c60c7b25'/>
    <pointer-type-def type-id='ceb99666' size-in-bits='64' id='c4fe6de0'/>
    <pointer-type-def type-id='c00ae15a' size-in-bits='64' id='1b1a259c'/>
    <pointer-type-def type-id='d5e6486e' size-in-bits='64' id='e7c7ab00'/>
    <pointer-type-def type-id='f1db9e57' size-in-bits='64' id='3d6e26c3'/>
    <pointer-type-def type-id='662663be' size-in-bits='64' id='4aacc700'/>
    <pointer-type-def type-id='dd42ab12' size-in-bits='64' id='dbff155c'/>
    <pointer-type-def type-id='fbf4c8b8' size-in-bits='64' id='1af01882'/>
    <pointer-type-def type-id='248c6822' size-in-bits='64' id='11c62c6c'/>
    <pointer-type-def type-id='6a87c1d0' size-in-bits='64' id='a9e291aa'/>
    <pointer-type-def type-id='2ea97d28' size-in-bits='64' id='caa804f2'/>
    <pointer-type-def type-id='2ea97d29' size-in-bits='64' id='caa804f3'/>
    <pointer-type-def type-id='9c313c2d' size-in-bits='64' id='5d6479ae'/>
    <pointer-type-def type-id='45655aa8' size-in-bits='64' id='e54be24a'/>
    <pointer-type-def type-id='12a6ad10' size-in-bits='64' id='bce4a772'/>
    <pointer-type-def type-id='e3a99738' size-in-bits='64' id='49332522'/>
    <pointer-type-def type-id='09bda1bf' size-in-bits='64' id='ecc952f3'/>
    <pointer-type-def type-id='af5f589f' size-in-bits='64' id='2550690b'/>
    <pointer-type-def type-id='51e77292' size-in-bits='64' id='625ecbc4'/>
    <pointer-type-def type-id='2ebdd74a' size-in-bits='64' id='2fef8bf4'/>
    <pointer-type-def type-id='f482c592' size-in-bits='64' id='2567570c'/>
    <pointer-type-def type-id='c5c76c9c' size-in-bits='64' id='b7f9d8e6'/>
    <pointer-type-def type-id='e2a3409e' size-in-bits='64' id='69fc6858'/>
    <pointer-type-def type-id='48b5725f' size-in-bits='64' id='eaa32e2f'/>
    <pointer-type-def type-id='eaa32e2f' size-in-bits='64' id='63e171df'/>
    <type-decl name='variadic parameter type' id='2c1145c5'/>
    <type-decl name='void' id='48b5725f'/>
    <var-decl name='probe_preload_status' type-id='f8b2d5a0' mangled-name='probe_preload_status' visibility='default' elf-symbol-id='probe_preload_status'/>
    <var-decl name='probe_preload_log_level' type-id='e0774639' mangled-name='probe_preload_log_level' visibility='default' elf-symbol-id='probe_preload_log_level'/>
    <var-decl name='probe_preload_option_type' type-id='44aa369c' mangled-name='probe_preload_option_type' visibility='default' elf-symbol-id='probe_preload_option_type'/>
    <var-decl name='probe_preload_option' type-id='0cf5b44e' mangled-name='probe_preload_option' visibility='default' elf-symbol-id='probe_preload_option'/>
    <var-decl name='probe_preload_use' type-id='706d7599' mangled-name='probe_preload_use' visibility='default' elf-symbol-id='probe_preload_use'/>
    <var-decl name='probe_preload_report_type' type-id='822ecba1' mangled-name='probe_preload_report_type' visibility='default' elf-symbol-id='probe_preload_report_type'/>
    <var-decl name='probe_preload_report' type-id='4d2b85ed' mangled-name='probe_preload_report' visibility='default' elf-symbol-id='probe_preload_report'/>
    <var-decl name='probe_preload_event_type' type-id='431b6397' mangled-name='probe_preload_event_type' visibility='default' elf-symbol-id='probe_preload_event_type'/>
    <var-decl name='probe_preload_event_flag' type-id='78707a51' mangled-name='probe_preload_event_flag' visibility='default' elf-symbol-id='probe_preload_event_flag'/>
    <var-decl name='probe_preload_event' type-id='99fc2b01' mangled-name='probe_preload_event' visibility='default' elf-symbol-id='probe_preload_event'/>
    <var-decl name='probe_preload_value_type' type-id='ede91dc8' mangled-name='probe_preload_value_type' visibility='default' elf-symbol-id='probe_preload_value_type'/>
    <var-decl name='probe_preload_value' type-id='c40d8c90' mangled-name='probe_preload_value' visibility='default' elf-symbol-id='probe_preload_value'/>
    <var-decl name='probe_preload_host' type-id='56eb6d7d' mangled-name='probe_preload_host' visibility='default' elf-symbol-id='probe_preload_host'/>
    <var-decl name='probe_preload_scanner_ability' type-id='5810b655' mangled-name='probe_preload_scanner_ability' visibility='default' elf-symbol-id='probe_preload_scanner_ability'/>
    <var-decl name='probe_preload_scanner' type-id='5d8ac0c3' mangled-name='probe_preload_scanner' visibility='default' elf-symbol-id='probe_preload_scanner'/>
    <var-decl name='probe_preload_predictor_flag' type-id='e5eed50d' mangled-name='probe_preload_predictor_flag' visibility='default' elf-symbol-id='probe_preload_predictor_flag'/>
    <var-decl name='probe_preload_predictor' type-id='5dcceb11' mangled-name='probe_preload_predictor' visibility='default' elf-symbol-id='probe_preload_predictor'/>
    <var-decl name='probe_preload_request' type-id='063e0fac' mangled-name='probe_preload_request' visibility='default' elf-symbol-id='probe_preload_request'/>
    <var-decl name='probe_preload_fetcher' type-id='8944088e' mangled-name='probe_preload_fetcher' visibility='default' elf-symbol-id='probe_preload_fetcher'/>
    <var-decl name='probe_preload_range' type-id='f2439e88' mangled-name='probe_preload_range' visibility='default' elf-symbol-id='probe_preload_range'/>
    <var-decl name='probe_preload_holder' type-id='f388c915' mangled-name='probe_preload_holder' visibility='default' elf-symbol-id='probe_preload_holder'/>
    <var-decl name='probe_preload_kind' type-id='4738beb0' mangled-name='probe_preload_kind' visibility='default' elf-symbol-id='probe_preload_kind'/>
    <var-decl name='probe_preload_plugin' type-id='967c62b8' mangled-name='probe_preload_plugin' visibility='default' elf-symbol-id='probe_preload_plugin'/>
    <var-decl name='probe_record_max_values' type-id='b54ce520' mangled-name='probe_record_max_values' visibility='default' elf-symbol-id='probe_record_max_values'/>
    <function-decl name='preload_plugin_entry' mangled-name='preload_plugin_entry' visibility='default' binding='global' size-in-bits='64' elf-symbol-id='preload_plugin_entry'>
      <return type-id='8f09e8b5'/>
    </function-decl>
    <function-type size-in-bits='64' id='67b40956'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='80f4b756'/>
      <return type-id='c894953d'/>
    </function-type>
    <function-type size-in-bits='64' id='85552b46'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='3ff5601b'/>
      <return type-id='c894953d'/>
    </function-type>
    <function-type size-in-bits='64' id='9b3b543e'>
      <parameter type-id='eaa32e2f'/>
      <return type-id='c894953d'/>
    </function-type>
    <function-type size-in-bits='64' id='074a3787'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='80f4b756'/>
      <return type-id='80f4b756'/>
    </function-type>
    <function-type size-in-bits='64' id='9eb29284'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='53e8a167'/>
      <return type-id='80f4b756'/>
    </function-type>
    <function-type size-in-bits='64' id='839b8704'>
      <parameter type-id='dd262af2'/>
      <return type-id='a0eb0f08'/>
    </function-type>
    <function-type size-in-bits='64' id='8c481d71'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='80f4b756'/>
      <return type-id='a0eb0f08'/>
    </function-type>
    <function-type size-in-bits='64' id='1c6017ac'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='95e97e5e'/>
      <parameter type-id='80f4b756'/>
      <parameter is-variadic='yes'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='3e7e7eb4'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='63e171df'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='9efbfb11'>
      <parameter type-id='eaa32e2f'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='9a9ed201'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='c894953d'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='ceb99666'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='c894953d'/>
      <parameter type-id='5d6479ae'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='c00ae15a'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='80f4b756'/>
      <parameter type-id='9930df13'/>
      <parameter type-id='b59d7dce'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='d5e6486e'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='fd3f705c'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='f1db9e57'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='5d4539ff'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='662663be'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='a0eb0f08'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='dd42ab12'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='95e97e5e'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='248c6822'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='3ff5601b'/>
      <parameter type-id='c894953d'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='fbf4c8b8'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='95e97e5e'/>
      <parameter type-id='11b0c09f'/>
      <parameter type-id='b59d7dce'/>
      <parameter type-id='63e171df'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='6a87c1d0'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='53e8a167'/>
      <parameter type-id='a0eb0f08'/>
      <return type-id='95e97e5e'/>
    </function-type>
    <function-type size-in-bits='64' id='2ea97d28'>
      <parameter type-id='eaa32e2f'/>
      <return type-id='b59d7dce'/>
    </function-type>
    <function-type size-in-bits='64' id='2ea97d29'>
      <parameter type-id='eaa32e2f'/>
      <return type-id='8f92235e'/>
    </function-type>
    <function-type size-in-bits='64' id='45655aa8'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='80f4b756'/>
      <parameter type-id='9930df13'/>
      <parameter type-id='b59d7dce'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='12a6ad10'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='0bd66836'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='e3a99738'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='95e97e5e'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='09bda1bf'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='95e97e5e'/>
      <parameter type-id='80f4b756'/>
      <parameter is-variadic='yes'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='af5f589f'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='95e97e5e'/>
      <parameter type-id='dbff155c'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='51e77292'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='53e8a167'/>
      <parameter type-id='80f4b756'/>
      <parameter is-variadic='yes'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='2ebdd74a'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='53e8a167'/>
      <parameter type-id='a0eb0f08'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='f482c592'>
      <parameter type-id='dd262af2'/>
      <parameter type-id='f1a90444'/>
      <parameter type-id='9c313c2d'/>
      <parameter type-id='9c313c2d'/>
      <parameter type-id='a0eb0f08'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='c5c76c9c'>
      <parameter type-id='eaa32e2f'/>
      <return type-id='48b5725f'/>
    </function-type>
    <function-type size-in-bits='64' id='e2a3409e'>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='eaa32e2f'/>
      <parameter type-id='c894953d'/>
      <return type-id='48b5725f'/>
    </function-type>
  </abi-instr>
</abi-corpus>
