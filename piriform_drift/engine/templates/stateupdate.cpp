{# USES_VARIABLES { N } #}
{# ALLOWS_SCALAR_WRITE #}
{# Update every element. Normal deviates are drawn for a block of elements at a time, in the order
   in which the loop would draw them, so that the arithmetic around them vectorises.
   Brian2 calls the next value of a variable x `_x`, so its code gets a block of its own. #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    {% set text = vector_code | join('\n') %}
    {% set branches = 'if(' in text or 'if (' in text %}
    {% set pieces = [text] if branches else text.split('_randn(_vectorisation_idx)') %}
    {% set normals = pieces | length - 1 %}
    {% set code %}{% for piece in pieces %}{{piece}}{{'' if loop.last else '_engine_noise[%d][_engine_k]' % loop.index0}}{% endfor %}{% endset %}
    {% macro draw(type, capacity, count) %}
    {% if normals %}
        alignas(64) {{type}} _engine_noise[{{normals}}][{{capacity}}];
        for (size_t _engine_k = 0; _engine_k < {{count}}; _engine_k++)
            for (int _draw = 0; _draw < {{normals}}; _draw++)
                _engine_noise[_draw][_engine_k] = _random_generators[0].randn();
    {% endif %}
    {% endmacro %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% if owner.all_to_all is defined and '_synaptic_pre' in owner.variables %}
    {# As in synapses.cpp. The code may write to the synapse and its target, not to its source. #}
    struct _Index { size_t cell; size_t operator[](size_t) const { return cell; } };
    constexpr size_t _width = {{owner.target | length}};
    for (size_t _cell = 0; _cell < {{owner.source | length}}; _cell++) {
        {{draw(c_data_type(prefs.core.default_float_dtype), '_width', '_width')}}
        {% if not draws(code) %}
        #pragma GCC ivdep
        {% endif %}
        for (size_t _engine_k = 0; _engine_k < _width; _engine_k++) {
            const _Index {{get_array_name(owner.variables['_synaptic_pre'])}}{_cell};
            const _Index {{get_array_name(owner.variables['_synaptic_post'])}}{_engine_k};
            const size_t _idx = _cell * _width + _engine_k, _vectorisation_idx = _idx;
            {
                {{code|autoindent}}
            }
        }
    }
    {% elif normals %}
    const size_t _N = {{constant_or_scalar('N', variables['N'])}};
    for (size_t _first = 0; _first < _N; _first += 256) {
        const size_t _count = std::min<size_t>(256, _N - _first);
        {{draw('double', 256, '_count')}}
        for (size_t _engine_k = 0; _engine_k < _count; _engine_k++) {
            const size_t _idx = _first + _engine_k, _vectorisation_idx = _idx;
            {
                {{code|autoindent}}
            }
        }
    }
    {% else %}
    const int _N = {{constant_or_scalar('N', variables['N'])}};
    for (int _idx = 0; _idx < _N; _idx++) {
        const size_t _vectorisation_idx = _idx;
        {{vector_code|autoindent}}
    }
    {% endif %}
{% endblock %}
