<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">
    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,3000.00,500.00" origBoundary="0.00,0.00,3000.00,500.00" projParameter="!"/>
    <edge id=":a_0" function="internal">
        <lane id=":a_0_0" index="0" speed="17.50" length="33.42" shape="296.00,-8.00 306.07,-7.50 314.36,-6.40 321.70,-5.30 328.96,-4.80"/>
        <lane id=":a_0_1" index="1" speed="17.50" length="33.42" shape="296.00,-8.00 306.07,-7.00 314.36,-4.80 321.70,-2.60 328.96,-1.60"/>
    </edge>
    <edge id=":a_2" function="internal">
        <lane id=":a_2_0" index="0" speed="26.50" length="33.32" shape="296.00,-4.80 305.39,-4.39 312.45,-3.06 319.30,-0.64 328.04,3.02"/>
        <lane id=":a_2_1" index="1" speed="26.50" length="32.07" shape="296.00,-1.60 305.19,-1.23 311.84,0.02 318.26,2.35 326.81,5.97"/>
        <lane id=":a_2_2" index="2" speed="26.50" length="31.83" shape="296.00,-1.60 305.00,-0.77 311.22,1.50 317.22,4.84 325.58,8.92"/>
    </edge>
    <edge id=":b_0" function="internal">
        <lane id=":b_0_0" index="0" speed="17.50" length="29.92" shape="2673.54,-4.80 2680.05,-6.30 2685.73,-9.60 2692.30,-12.90 2701.50,-14.40"/>
        <lane id=":b_0_1" index="1" speed="17.50" length="29.92" shape="2673.54,-1.60 2680.05,-3.10 2685.73,-6.40 2692.30,-9.70 2701.50,-11.20"/>
    </edge>
    <edge id=":b_2" function="internal">
        <lane id=":b_2_0" index="0" speed="26.50" length="28.23" shape="2674.27,2.05 2682.14,-1.87 2687.47,-5.07 2693.01,-7.21 2701.50,-8.00"/>
        <lane id=":b_2_1" index="1" speed="26.50" length="28.23" shape="2675.50,5.01 2683.02,1.22 2688.10,-1.90 2693.38,-4.02 2701.50,-4.80"/>
        <lane id=":b_2_2" index="2" speed="26.50" length="28.23" shape="2676.73,7.96 2683.90,4.31 2688.73,1.27 2693.75,-0.82 2701.50,-1.60"/>
    </edge>
    <edge id=":m_0" function="internal">
        <lane id=":m_0_0" index="0" speed="33.00" length="1.26" shape="1499.38,491.08 1499.69,491.17 1500.00,491.21 1500.31,491.17 1500.62,491.08"/>
        <lane id=":m_0_1" index="1" speed="33.00" length="3.79" shape="1498.15,494.03 1499.08,494.32 1500.00,494.42 1500.92,494.32 1501.85,494.03"/>
        <lane id=":m_0_2" index="2" speed="33.00" length="6.32" shape="1496.92,496.98 1498.46,497.47 1500.00,497.63 1501.54,497.47 1503.08,496.98"/>
    </edge>
    <edge id="in" from="o" to="a" priority="-1">
        <lane id="in_0" index="0" speed="20.00" length="296.00" shape="0.00,-8.00 296.00,-8.00"/>
        <lane id="in_1" index="1" speed="20.00" length="296.00" shape="0.00,-4.80 296.00,-4.80"/>
        <lane id="in_2" index="2" speed="20.00" length="296.00" shape="0.00,-1.60 296.00,-1.60"/>
    </edge>
    <edge id="local" from="a" to="b" priority="-1" length="2650.00">
        <lane id="local_0" index="0" speed="15.00" length="2650.00" shape="328.96,-4.80 2673.54,-4.80"/>
        <lane id="local_1" index="1" speed="15.00" length="2650.00" shape="328.96,-1.60 2673.54,-1.60"/>
    </edge>
    <edge id="mw" from="a" to="m" priority="-1" length="1800.00">
        <lane id="mw_0" index="0" speed="33.00" length="1800.00" shape="328.04,3.02 1499.38,491.08"/>
        <lane id="mw_1" index="1" speed="33.00" length="1800.00" shape="326.81,5.97 1498.15,494.03"/>
        <lane id="mw_2" index="2" speed="33.00" length="1800.00" shape="325.58,8.92 1496.92,496.98"/>
    </edge>
    <edge id="mw2" from="m" to="b" priority="-1" length="1800.00">
        <lane id="mw2_0" index="0" speed="33.00" length="1800.00" shape="1500.62,491.08 2674.27,2.05"/>
        <lane id="mw2_1" index="1" speed="33.00" length="1800.00" shape="1501.85,494.03 2675.50,5.01"/>
        <lane id="mw2_2" index="2" speed="33.00" length="1800.00" shape="1503.08,496.98 2676.73,7.96"/>
    </edge>
    <edge id="out" from="b" to="d" priority="-1">
        <lane id="out_0" index="0" speed="20.00" length="298.50" acceleration="1" shape="2701.50,-14.40 3000.00,-14.40"/>
        <lane id="out_1" index="1" speed="20.00" length="298.50" acceleration="1" shape="2701.50,-11.20 3000.00,-11.20"/>
        <lane id="out_2" index="2" speed="20.00" length="298.50" shape="2701.50,-8.00 3000.00,-8.00"/>
        <lane id="out_3" index="3" speed="20.00" length="298.50" shape="2701.50,-4.80 3000.00,-4.80"/>
        <lane id="out_4" index="4" speed="20.00" length="298.50" shape="2701.50,-1.60 3000.00,-1.60"/>
    </edge>
    <junction id="a" type="priority" x="300.00" y="0.00" incLanes="in_0 in_1 in_2" intLanes=":a_0_0 :a_0_1 :a_2_0 :a_2_1 :a_2_2" shape="324.96,10.40 328.65,1.54 328.96,0.00 328.96,-6.40 321.92,-6.64 316.74,-7.23 308.22,-8.77 303.04,-9.36 296.00,-9.60 296.00,0.00 302.50,0.36 307.19,1.38 310.92,2.98 314.56,5.07 318.95,7.57">
        <request index="0" response="00000" foes="00000" cont="0"/>
        <request index="1" response="00000" foes="00000" cont="0"/>
        <request index="2" response="00000" foes="00000" cont="0"/>
        <request index="3" response="00000" foes="00000" cont="0"/>
        <request index="4" response="00000" foes="00000" cont="0"/>
    </junction>
    <junction id="b" type="priority" x="2700.00" y="0.00" incLanes="local_0 local_1 mw2_0 mw2_1 mw2_2" intLanes=":b_0_0 :b_0_1 :b_2_0 :b_2_1 :b_2_2" shape="2701.50,0.00 2701.50,-16.00 2695.32,-15.29 2690.97,-13.51 2684.07,-8.89 2679.72,-7.11 2673.54,-6.40 2673.54,0.00 2673.66,0.58 2677.35,9.44 2682.39,7.01 2686.05,4.78 2689.05,2.85 2692.14,1.34 2696.04,0.35">
        <request index="0" response="00000" foes="00000" cont="0"/>
        <request index="1" response="00000" foes="00000" cont="0"/>
        <request index="2" response="00000" foes="00000" cont="0"/>
        <request index="3" response="00000" foes="00000" cont="0"/>
        <request index="4" response="00000" foes="00000" cont="0"/>
    </junction>
    <junction id="d" type="dead_end" x="3000.00" y="0.00" incLanes="out_0 out_1 out_2 out_3 out_4" intLanes="" shape="3000.00,-16.00 3000.00,0.00"/>
    <junction id="m" type="priority" x="1500.00" y="500.00" incLanes="mw_0 mw_1 mw_2" intLanes=":m_0_0 :m_0_1 :m_0_2" shape="1503.69,498.46 1500.00,489.60 1496.31,498.46 1498.77,499.15 1500.00,499.23 1501.23,499.15 1502.46,498.89">
        <request index="0" response="000" foes="000" cont="0"/>
        <request index="1" response="000" foes="000" cont="0"/>
        <request index="2" response="000" foes="000" cont="0"/>
    </junction>
    <junction id="o" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-9.60"/>
    <connection from="in" to="local" fromLane="0" toLane="0" via=":a_0_0" dir="s" state="M"/>
    <connection from="in" to="local" fromLane="0" toLane="1" via=":a_0_1" dir="s" state="M"/>
    <connection from="in" to="mw" fromLane="1" toLane="0" via=":a_2_0" dir="L" state="M"/>
    <connection from="in" to="mw" fromLane="2" toLane="1" via=":a_2_1" dir="L" state="M"/>
    <connection from="in" to="mw" fromLane="2" toLane="2" via=":a_2_2" dir="L" state="M"/>
    <connection from="local" to="out" fromLane="0" toLane="0" via=":b_0_0" dir="s" state="M"/>
    <connection from="local" to="out" fromLane="1" toLane="1" via=":b_0_1" dir="s" state="M"/>
    <connection from="mw" to="mw2" fromLane="0" toLane="0" via=":m_0_0" dir="r" state="M"/>
    <connection from="mw" to="mw2" fromLane="1" toLane="1" via=":m_0_1" dir="r" state="M"/>
    <connection from="mw" to="mw2" fromLane="2" toLane="2" via=":m_0_2" dir="r" state="M"/>
    <connection from="mw2" to="out" fromLane="0" toLane="2" via=":b_2_0" dir="s" state="M"/>
    <connection from="mw2" to="out" fromLane="1" toLane="3" via=":b_2_1" dir="s" state="M"/>
    <connection from="mw2" to="out" fromLane="2" toLane="4" via=":b_2_2" dir="s" state="M"/>
    <connection from=":a_0" to="local" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":a_0" to="local" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":a_2" to="mw" fromLane="0" toLane="0" dir="L" state="M"/>
    <connection from=":a_2" to="mw" fromLane="1" toLane="1" dir="L" state="M"/>
    <connection from=":a_2" to="mw" fromLane="2" toLane="2" dir="L" state="M"/>
    <connection from=":b_0" to="out" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":b_0" to="out" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":b_2" to="out" fromLane="0" toLane="2" dir="s" state="M"/>
    <connection from=":b_2" to="out" fromLane="1" toLane="3" dir="s" state="M"/>
    <connection from=":b_2" to="out" fromLane="2" toLane="4" dir="s" state="M"/>
    <connection from=":m_0" to="mw2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":m_0" to="mw2" fromLane="1" toLane="1" dir="r" state="M"/>
    <connection from=":m_0" to="mw2" fromLane="2" toLane="2" dir="r" state="M"/>
</net>
