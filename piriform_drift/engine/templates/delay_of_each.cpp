{# Queue each synapse of a cell that has fired for the step at which the spike reaches it. #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    {% set _fired = get_array_name(fired, access_data=False) %}
    const auto &_rows = {{rows_of(owner, 'pre')}}.current({{fired.size - 1}});
    static std::vector<std::vector<int32_t>> _ring;
    const auto &_delays = {{get_array_name(delays, access_data=False)}};
    const int64_t _now = {{get_array_name(now, access_data=False)}}[0];
    const size_t _extra = {{get_array_name(steps, access_data=False)}}[0];
    if (_now == 0) {
        const size_t _longest = _delays.empty() ? 0 : *std::max_element(_delays.begin(), _delays.end());
        _ring.assign(_longest + _extra + 1, {});
    }
    for (int _event = 0; _event < {{_fired}}[{{fired.size - 1}}]; _event++) {
        const int _cell = {{_fired}}[_event];
        for (int _k = _rows.first[_cell]; _k < _rows.first[_cell + 1]; _k++) {
            const int32_t _synapse = _rows.synapse(_k);
            _ring[(_now + _extra + _delays[_synapse]) % _ring.size()].push_back(_synapse);
        }
    }
    auto &_due = runtime::due_synapses<{{queue}}>;
    _due.clear();
    std::swap(_due, _ring[_now % _ring.size()]);
{% endblock %}
